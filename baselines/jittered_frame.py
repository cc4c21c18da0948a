"""One attempt in each private frame, at a random place in a window of it."""

import math
from dataclasses import asdict, dataclass

import numpy as np

from aoi_gym.arrays import Array, Floats, Ints
from aoi_gym.baselines.tuning import Point, gap_at, gap_coordinate, tune
from aoi_gym.channel.block import Block, Source, Start
from aoi_gym.checks import real
from aoi_gym.jit import kernel
from aoi_gym.policies.protocol import CompiledPolicy, Plan, Policy, View
from aoi_gym.policies.table import table_plan
from aoi_gym.scenario import Scenario

_LONGEST_FRAME = 10**7
# With less drift, users keep their phases through a whole run and the interval gets wide.
_LEAST_TUNED_DRIFT_SHARE = 0.006


class JitteredFrame(Policy):
    """Frames of `length` slots, with the attempt uniform in the first `window` share of each.

    Each frame's start also moves by a normal step with a standard deviation of `drift` slots.
    What is not given is tuned.
    """

    def __init__(
        self, length: float | None = None, window: float | None = None, drift: float | None = None
    ) -> None:
        self.length = None if length is None else real("length", length, 1, _LONGEST_FRAME)
        self.window = None if window is None else real("window", window, 0, 1)
        self.drift = None if drift is None else real("drift", drift, 0, _LONGEST_FRAME)

    def plan(self, scenario: Scenario) -> Plan:
        if scenario.w == 0 and self.length is None:
            return table_plan(scenario, [0.0], note="at w = 0 the best frame never ends")

        def frames(point: Point) -> Frames:
            length = self.length or gap_at(point[0])
            window = min(max(point[1], 2), 32) / 32
            drift = length * _LEAST_TUNED_DRIFT_SHARE * 2 ** (max(point[2], 0) // 2 / 2)
            return Frames(
                length,
                window if self.window is None else self.window,
                drift if self.drift is None else self.drift,
            )

        tuned = frames(tune(frames, (gap_coordinate(scenario), 24, 4), scenario))
        locked = tuned.drift == 0 and tuned.window * tuned.length < 1 and scenario.w > 0
        periodic = locked and (tuned.window == 0 or tuned.length.is_integer())
        return Plan(tuned, asdict(tuned), math.inf if periodic else None)


@dataclass
class Frames(CompiledPolicy):
    length: float
    window: float
    drift: float

    def first_frames(self, shape: tuple[int, ...], rng: np.random.Generator) -> tuple[Floats, Ints]:
        """Each user's first frame start, at a uniform phase, and the slot of its attempt."""
        starts = rng.random(shape) * self.length
        return starts, (starts + rng.random(shape) * self.window * self.length).astype(np.int64)

    def reset(self, scenario: Scenario, size: int, rng: np.random.Generator) -> None:
        self._starts, self._due = self.first_frames((size,), rng)

    def act(self, view: View, rng: np.random.Generator) -> Array:
        sending: Array = self._due <= 0
        count = int(sending.sum())
        self._starts[sending] += self.length + self.drift * rng.standard_normal(count)
        places = self.window * self.length * rng.random(count)
        self._due[sending] = np.floor(self._starts[sending] + places)
        self._starts -= 1
        self._due -= 1
        return sending

    def source(self, scenario: Scenario, start: Start, rng: np.random.Generator) -> Source:
        return _FrameSource(self, start.ages.shape, rng)

    def timescale(self, scenario: Scenario) -> float:
        return self.length

    def fingerprint(self) -> str:
        return repr(self)


class _FrameSource:
    def __init__(self, frames: Frames, shape: tuple[int, ...], rng: np.random.Generator) -> None:
        self._rule, self._rng = (frames.length, frames.window, frames.drift), rng
        self._starts, self._due = frames.first_frames(shape, rng)

    def fill(self, block: Block) -> None:
        _play_frames(block.cells, block.ticket, self._starts, self._due, *self._rule, self._rng)


@kernel
def _play_frames(
    cells: Array,
    ticket: int,
    starts: Floats,
    due: Ints,
    length: float,
    window: float,
    drift: float,
    rng: np.random.Generator,
) -> None:
    runs, clusters, slots = cells.shape
    for run in range(runs):
        for cluster in range(clusters):
            for user in range(due.shape[2]):
                start, slot = starts[run, cluster, user], due[run, cluster, user]
                while slot < slots:
                    cells[run, cluster, slot] += ticket + user
                    start += length + drift * rng.standard_normal()
                    slot = max(math.floor(start + window * length * rng.random()), slot + 1)
                starts[run, cluster, user], due[run, cluster, user] = start - slots, slot - slots
