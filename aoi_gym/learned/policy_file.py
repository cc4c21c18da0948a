"""A trained policy, and its file: a run's `policy.npz`, or one of the shipped policies."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from aoi_gym.compiler.freezing import digest_of
from aoi_gym.learned.policy_config import PolicyConfig, ScenarioRange
from aoi_gym.model.levels import LEVELS, NONE
from aoi_gym.model.scenario import Scenario
from aoi_gym.model.timescales import user_unit
from aoi_gym.networks.controller_network import ControllerNetwork
from aoi_gym.networks.mlp import Mlp
from aoi_gym.observations.controllers import ranked_sizes
from aoi_gym.observations.controls import RANKED_ROWS, require_same_inputs
from aoi_gym.policies.protocol import Policy, Prepared, is_of_another_size, trained_for
from aoi_gym.policies.table import prepared_chain
from aoi_gym.support.arrays import Array, Floats
from aoi_gym.support.checks import InputError, LeftOutError, choice, real, shown
from aoi_gym.support.formats import (
    damage_reported,
    name_with_digest,
    read_archive,
    read_json,
    stamped,
    write_archive,
)

POLICY_FILE, RUN_FILE = "policy.npz", "run.json"
#: What is learned, with its feedback level. `markov` is the two numbers (r, s).
KINDS = {**LEVELS, "markov": NONE}
_CONFIG = ("history", "period", "slip", "observation", "hints")


class LearnedPolicy(Policy):
    """An actor with the scenarios it was trained for. `origin` tells how it was made."""

    is_self_contained = True
    #: What a result should say of where this policy was found.
    caveat = file = ""

    def __init__(self, actor: Mlp, kind: str, config: PolicyConfig, origin: dict[str, Any]) -> None:
        self.actor, self.kind, self.config, self.origin = actor, kind, config, origin
        self.scenario, self.history = config.scenarios.low, config.history
        self.feedback = config.level.name

    def content_digest(self) -> str:
        return digest_of((self.actor.arrays(), self.header(), self.caveat))

    def for_scenario(self, scenario: Scenario) -> Prepared:
        scenarios, trained = self.config.scenarios, self.scenario
        fits = scenarios.holds(scenario)
        if scenarios.ranges and not fits:
            raise LeftOutError(
                f"this policy was trained for {scenarios}, which leaves out {scenario}"
            )
        if is_of_another_size(trained, scenario) and not (
            fits or self.config.observation == "open"
        ):
            raise InputError(
                f"this policy was trained for {trained} and does not fit {scenario}: "
                f"use -N {trained.cluster_size} -C {trained.n_clusters}, or play it unaware of "
                "the change, with aoi_gym.assuming(policy, policy.scenario)"
            )
        prepared = replace(self.played_in(scenario), file=self.file)
        return prepared.noting("" if fits else trained_for(trained, scenario)).noting(self.caveat)

    def played_in(self, scenario: Scenario) -> Prepared:
        config = self.config
        if self.kind == "markov":
            r, s = markov_rates(self.actor(np.ones((1, 1), np.float32)), scenario)[0].tolist()
            return prepared_chain(scenario, r, s)
        if config.level.is_central:
            require_same_inputs(RANKED_ROWS, self.scenario, scenario)
            return Prepared(ControllerNetwork(self.actor, RANKED_ROWS, self.scenario))
        seen = config.shown(scenario)
        period = int(seen.period) if seen.period.is_integer() else seen.period
        named = {"period": period, "slip": config.slip, "history": config.history}
        params = {name: value for name, value in named.items() if value}
        note = "" if config.observation == "periodic" else seen.hint_note
        return Prepared(config.network(self.actor, scenario), params, note=note)

    def header(self) -> dict[str, Any]:
        made_from = {name: getattr(self.config, name) for name in _CONFIG}
        return {"kind": self.kind, **made_from, **self.config.scenarios.to_dict(), **self.origin}

    def save(self, path: str | Path) -> None:
        write_archive(Path(path), stamped("policy", **self.header()), self.actor.arrays())

    @classmethod
    def from_parts(cls, header: dict[str, Any], arrays: dict[str, Array]) -> "LearnedPolicy":
        origin = {key: value for key, value in header.items() if not key.startswith("format")}
        kind = choice("kind", origin.pop("kind"), KINDS)
        made_from = [origin.pop(x) for x in _CONFIG]
        config = PolicyConfig(ScenarioRange.taken_from(origin), KINDS[kind], *made_from)
        real("validation_objective", origin.get("validation_objective", 1), 0, math.inf)
        actor, sizes = Mlp.from_arrays(arrays), actor_sizes(kind, config)
        if (actor.inputs, actor.outputs) != sizes:
            raise ValueError(
                f"its network has the shape {actor.inputs, actor.outputs}, not {sizes}"
            )
        return cls(actor, kind, config, origin)


def actor_sizes(kind: str, config: PolicyConfig) -> tuple[int, int]:
    """Its inputs and its outputs."""
    scenario = config.scenarios.low
    if kind == "markov":
        return 1, 2
    if config.level.is_central:
        return ranked_sizes(scenario)
    return len(config.features(scenario)), scenario.choices


def markov_rates(outputs: Array, scenario: Scenario) -> Floats:
    """(r, s) from an actor's outputs. r is on a log scale, which makes N = 200 as easy as 7."""
    log_r = outputs[:, 0].astype(np.float64) - math.log(user_unit(scenario))
    return np.column_stack([np.exp(log_r.clip(max=0)), (0.5 + outputs[:, 1]).clip(0.05, 1)])


def policy_file_in(place: Path) -> Path:
    """From a run's folder, or from the file itself."""
    if not place.exists():
        raise InputError(f"there is no training run at {place}")
    if place.is_dir() and not (place / POLICY_FILE).exists():
        raise InputError(
            f"{place} holds no {POLICY_FILE}: it is not a training run, or one that has not found "
            "a converged policy yet"
        )
    return place / POLICY_FILE if place.is_dir() else place


def load_learned(place: Path) -> LearnedPolicy:
    file = policy_file_in(place)
    header, arrays = read_archive(file, "policy")
    with damage_reported(file):
        policy = LearnedPolicy.from_parts(header, arrays)
    policy.file = name_with_digest(file)
    if file.name == POLICY_FILE and file.with_name(RUN_FILE).exists():
        policy.caveat = _caveat(file.with_name(RUN_FILE))
    return policy


def is_finished(run: dict[str, Any]) -> bool:
    if not isinstance(run["finished"], bool):
        raise ValueError(f"finished must be true or false, got {shown(run['finished'])}")
    return run["finished"]


def _caveat(file: Path) -> str:
    try:
        run = read_json(file, "run")
        with damage_reported(file):
            finished = is_finished(run)
    except InputError as error:
        return f"its training may be unfinished: {error}"
    return "" if finished else "its training is unfinished: train --resume carries it on"
