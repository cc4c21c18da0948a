"""From a policy to its result: prepare it, play it, and judge what was played."""

import math
from dataclasses import dataclass

import numpy as np

from aoi_gym.model.randomness import Stream
from aoi_gym.model.scenario import Scenario
from aoi_gym.policies.global_state import own_generators
from aoi_gym.policies.protocol import NamedPolicy, Policy, Prepared
from aoi_gym.scoring.intervals import interval_of_mean
from aoi_gym.scoring.measurement import Measurement
from aoi_gym.scoring.reference import ratio_to_analytic, why_no_ratio
from aoi_gym.scoring.result import Result
from aoi_gym.scoring.simulation import simulate, warmup_slots
from aoi_gym.scoring.statistics import statistics
from aoi_gym.scoring.verdict import Flaw, flaw_in, why_jammed
from aoi_gym.support.arrays import Flags, Floats
from aoi_gym.support.checks import seed_value, whole
from aoi_gym.support.version import VERSION
from aoi_gym.theory.bound import lower_bound

MAX_RUNS, MAX_SLOTS = 10_000, 10**9
#: A run can remember its start, and then only more runs tell F. So the default has many.
_SLOTS_IN_ALL, _MOST_RUNS, _LEAST_RUNS, _LONG_SLOTS = 10**6, 100, 10, 100_000
#: A policy that has not settled gets one more try, with a warm-up this many times as long.
_PATIENCE = 30
_SHORT_PLAY_SLOTS = 100


@dataclass(frozen=True)
class Method:
    """How policies are scored. What is None suits the scenario."""

    runs: int | None = None
    slots: int | None = None
    seed: int = 0
    warmup: int | None = None
    age_limit: int | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "seed", seed_value(self.seed))
        for name, least, most in (
            ("runs", 1, MAX_RUNS),
            ("slots", 1, MAX_SLOTS),
            ("warmup", 0, MAX_SLOTS),
            ("age_limit", 1, MAX_SLOTS),
        ):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, whole(name, getattr(self, name), least, most))

    def evaluate(self, named: NamedPolicy, scenario: Scenario) -> Result:
        prepared = named.prepare(scenario)
        policy, (runs, slots) = prepared.policy, self.runs_and_slots(scenario)
        found = self._simulate(policy, scenario, runs, slots, self.warmup)
        flaw = flaw_in(found, scenario, prepared)
        warmup = min(_PATIENCE * found.warmup, max(_LONG_SLOTS, 2 * found.warmup), 10 * slots)
        if flaw and flaw.may_pass and self.warmup is None and warmup > found.warmup:
            if self.runs is None and self.slots is None:
                runs, slots = max(runs * 2 // 5, _LEAST_RUNS), max(slots, _LONG_SLOTS // 2)
            found = self._simulate(policy, scenario, runs, slots, warmup)
            flaw = flaw_in(found, scenario, prepared)
        if not flaw and (jam := why_jammed(policy, scenario, found, self.seed, Stream.SCORING)):
            flaw = Flaw(jam)
        prepared = prepared.noting(_why_not_repeatable(policy, scenario)).noting(
            self.caveat(policy)
        )
        return self._result(named.alias or named.name, prepared, scenario, found, flaw)

    def runs_and_slots(self, scenario: Scenario) -> tuple[int, int]:
        """The same for every policy, so that their runs can be compared in pairs."""
        if self.runs is not None:
            return self.runs, self.slots or _LONG_SLOTS
        if self.slots is not None:
            return int(np.clip(_SLOTS_IN_ALL // self.slots, _LEAST_RUNS, _MOST_RUNS)), self.slots
        warmup = warmup_slots(None, scenario, _LONG_SLOTS)
        runs = int(np.clip(_SLOTS_IN_ALL // (2 * warmup), _LEAST_RUNS, _MOST_RUNS))
        runs = _MOST_RUNS if scenario.smallest else runs  # each run meets few sizes
        return runs, _SLOTS_IN_ALL // runs

    def jammed_runs(self, runs: int) -> bool | Flags:
        return False

    def cost_parts(self, found: Measurement, scenario: Scenario) -> Floats:
        return found.cost_parts(scenario)

    def caveat(self, policy: Policy) -> str:
        """What a result by this method must say of a prepared policy."""
        return ""

    def _simulate(
        self, policy: Policy, scenario: Scenario, runs: int, slots: int, warmup: int | None
    ) -> Measurement:
        jammed = self.jammed_runs(runs)
        return simulate(policy, scenario, runs, slots, self.seed, Stream.SCORING, warmup, jammed)

    def _result(
        self,
        name: str,
        prepared: Prepared,
        scenario: Scenario,
        found: Measurement,
        flaw: Flaw | None,
    ) -> Result:
        parts = self.cost_parts(found, scenario)
        objective, active, passive, price = parts.mean(axis=1).tolist()
        low, high = interval_of_mean(parts[0])
        problem = flaw.reason if flaw else _conflict(prepared.exact, objective, high - objective)
        notes = [problem or why_no_ratio(scenario), prepared.note]
        if objective == 0 and not problem:
            notes.insert(0, "F is 0, as no slot had any cost")
        return Result(
            policy=name,
            params=prepared.params,
            feedback=prepared.policy.feedback,
            **vars(scenario),
            objective=objective,
            ci95=(low, high),
            run_objectives=parts[0].tolist(),
            exact=None if prepared.exact == math.inf else prepared.exact,
            converged=not problem,
            ratio=None if problem else ratio_to_analytic(scenario, objective),
            lower_bound=lower_bound(scenario),
            note="; ".join(filter(None, notes)),
            active=active,
            passive=passive,
            price_part=price,
            **statistics(
                prepared.policy, scenario, found, self.age_limit or 5 * scenario.cluster_size
            ),
            runs=parts.shape[1],
            slots=found.slots,
            warmup=found.warmup,
            seed=self.seed,
            package_version=VERSION,
            policy_file=prepared.file,
        )


def short_play(policy: Policy, scenario: Scenario) -> list[float]:
    """What a policy does in a few seeded slots, to tell whether it has changed."""
    found = simulate(policy, scenario, 2, _SHORT_PLAY_SLOTS, 0, Stream.TUNING, warmup=0)
    return [*found.active.run_ages.ravel().tolist(), found.total("attempts")]


def _why_not_repeatable(policy: Policy, scenario: Scenario) -> str:
    if policy.is_self_contained:
        return ""
    if own_generators(policy):
        return "it draws from a generator of its own, so the seed alone will not repeat this F"
    if short_play(policy, scenario) != short_play(policy, scenario):
        return "it has randomness or memory beyond our reach, so the seed will not repeat this F"
    return ""


def _conflict(exact: float | None, objective: float, margin: float) -> str:
    """Theory can see events that were too rare to show up in the runs."""
    if exact is not None and abs(exact - objective) > 5 * margin + 0.1 * objective + 1e-9:
        return "the exact F rests on events too rare for these runs"
    return ""
