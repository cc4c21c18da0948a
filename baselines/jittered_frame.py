"""One attempt in each private frame, at a random place in a window of it."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from aoi_gym.accelerators.block import COVERS, Accelerator
from aoi_gym.accelerators.event_driven import ClockAccelerator
from aoi_gym.baselines.parameters import TILT, Real
from aoi_gym.baselines.tuned import (
    TunedRule,
    mean_priority,
    priority_of,
    user_priorities,
    usual_gap,
    with_tilt,
)
from aoi_gym.compiler.jit import as_record, helper
from aoi_gym.engine.each_user import asking_each_user
from aoi_gym.engine.program import PolicyState, Program, floats_in
from aoi_gym.model.channel import Channel
from aoi_gym.model.randomness import uniform
from aoi_gym.model.scenario import Scenario
from aoi_gym.model.state import Knowledge
from aoi_gym.policies.compiled import CompiledPolicy
from aoi_gym.policies.protocol import Plan, View
from aoi_gym.policies.ranges import Range
from aoi_gym.support.arrays import Array, Floats, Ints
from aoi_gym.theory.tdma_schedules import can_lock_in

_LONGEST_FRAME = 10**7
# With less drift, users keep their phases through a whole run and the interval gets wide.
_LEAST_TUNED_DRIFT_SHARE = 0.006
_SETTINGS = np.dtype([(name, np.float64) for name in ("length", "window", "drift", "tilt", "mean")])
#: A user's memory: how fast its frames go by, and the slots until its next frame and attempt.
_FRAME = np.dtype([(name, np.float64) for name in ("rate", "start", "due")])


class JitteredFrame(TunedRule):
    """Frames of `length` slots, with the attempt uniform in the first `window` share of each.

    Each frame's start also moves by a normal step with a standard deviation of `drift` slots.
    What is not given is tuned.
    """

    revision = 1
    parameters = {
        "length": Real(1, _LONGEST_FRAME),
        "window": Real(0, 1),
        "drift": Real(0, _LONGEST_FRAME),
        "tilt": TILT,
    }

    def ranges(self, scenario: Scenario) -> dict[str, Any]:
        least = _LEAST_TUNED_DRIFT_SHARE
        share = {"drift_share": Range(least, 0.5, 2 * least, coarseness=16)}
        return {
            "length": Range(1.0, 2.0**21, usual_gap(scenario)),
            "window": Range(1 / 16, 1.0, 0.75, coarseness=2),
            **({} if "drift" in self.given else share),
        }

    def settled(self, scenario: Scenario, **values: Any) -> Plan:
        length, window, tilt = values["length"], values["window"], values["tilt"]
        drift = values["drift"] if "drift" in values else length * values["drift_share"]
        is_locked = drift == 0 and window * length < 1 and scenario.w > 0 and can_lock_in(scenario)
        is_periodic = is_locked and (window == 0 or length.is_integer())
        params = with_tilt({"length": length, "window": window, "drift": drift}, scenario, tilt)
        return Plan(Frames(length, window, drift, tilt), params, math.inf if is_periodic else None)


def _next_attempt(start: float, own: Floats, rng: np.random.Generator) -> tuple[float, int]:
    length, window, drift = own[0], own[1], own[2]
    start += length + drift * rng.standard_normal()
    return start, math.floor(start + window * rng.random())


@helper
def _follow_frames(
    known: Knowledge, network: Any, memory: Floats, draw: float, policy: PolicyState
) -> bool:
    settings, frame = as_record(policy.settings, _SETTINGS), as_record(memory, _FRAME)
    key = np.uint64(draw * 2.0**53)  # one draw seeds the three that a frame needs
    if known.fresh:
        frame.rate = priority_of(known.weight, known.erasure, settings.tilt, settings.mean)
        frame.start = uniform(key, 0) * settings.length / frame.rate
        frame.due = math.floor(frame.start + uniform(key, 1) * settings.window / frame.rate)
    sends = frame.due <= 0
    if sends:
        normal = math.sqrt(-2 * math.log(1 - uniform(key, 2))) * math.cos(
            math.tau * uniform(key, 3)
        )
        frame.start += (settings.length + settings.drift * normal) / frame.rate
        frame.due = math.floor(frame.start + uniform(key, 4) * settings.window / frame.rate)
    frame.start -= 1
    frame.due -= 1
    return bool(sends)


_ask_frames = asking_each_user(_follow_frames, _follow_frames)


@dataclass
class Frames(CompiledPolicy):
    length: float
    window: float
    drift: float
    tilt: float
    accelerated_in, has_steady_start = COVERS, True

    def program(self, scenario: Scenario) -> Program:
        mean = mean_priority(scenario, self.tilt)
        settings = [self.length, self.window * self.length, self.drift, self.tilt, mean]
        return Program(_ask_frames, np.array(settings), memory=floats_in(_FRAME))

    def accelerator(self, channel: Channel, joins: Ints, rng: np.random.Generator) -> Accelerator:
        priority = user_priorities(channel.scenario, self.tilt)
        settings = np.outer(1 / priority, [self.length, self.window * self.length, self.drift])
        first = self._first_frames(settings[:, 0], channel.shape, rng)
        return ClockAccelerator(_next_attempt, settings, *first, rng)

    def timescale(self, scenario: Scenario) -> float:
        return self.length

    # As `peers`, these two must draw what they drew in the first release.
    def reset(self, scenario: Scenario, size: int, rng: np.random.Generator) -> None:
        self._starts, self._due = self._first_frames(self.length, (size,), rng)
        self._mean, self._has_acted = mean_priority(scenario, self.tilt), False

    def act(self, view: View, rng: np.random.Generator) -> Array:
        if self._has_acted and view.fresh.any():
            anew = self._first_frames(self.length, (int(view.fresh.sum()),), rng)
            self._starts[view.fresh], self._due[view.fresh] = anew
        self._has_acted = True
        sending: Array = self._due <= 0
        priority = priority_of(view.weight[sending], view.erasure[sending], self.tilt, self._mean)
        self._starts[sending] += (
            self.length + self.drift * rng.standard_normal(len(priority))
        ) / priority
        places = self.window * self.length * rng.random(len(priority)) / priority
        self._due[sending] = np.floor(self._starts[sending] + places)
        self._starts -= 1
        self._due -= 1
        return sending

    def _first_frames(
        self, length: Any, shape: tuple[int, ...], rng: np.random.Generator
    ) -> tuple[Floats, Ints]:
        """Each user's first frame start, at a uniform phase, and the slot of its attempt."""
        starts = rng.random(shape) * length
        return starts, (starts + rng.random(shape) * self.window * length).astype(np.int64)
