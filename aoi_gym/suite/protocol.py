"""The suite's scenarios, and how each is scored. Changing either makes a new version."""

from dataclasses import replace
from typing import Any, Final, Literal

from aoi_gym.model.scenario import Scenario
from aoi_gym.policies.compiled import CompiledPolicy
from aoi_gym.policies.protocol import Policy, level_of
from aoi_gym.scoring.evaluation import Method
from aoi_gym.scoring.measurement import Measurement
from aoi_gym.scoring.simulation import every_other, simulate
from aoi_gym.support.checks import in_words, shown
from aoi_gym.support.errors import InputError
from aoi_gym.support.seeds import Stream

#: The version that a call without one gets.
VERSION = 2
OPEN: Final = "open"
Version = int | Literal["open"]

_PAPER = Scenario()
_LOSSY = Scenario(7, 4, w=0.5, z=2, erasure=0.2)
_SPARSE = Scenario(20, 1, w=0.8, z=1, arrival=0.04)
_UNEQUAL = Scenario(
    4, 2, w=0.7, erasure=(0.75, 0.5, 0.25, 0), arrival=(0.4, 0.3, 0.2, 0.1), weights=(4, 4, 1, 1)
)
_CROWD = Scenario(50, 2, w=0.7, z=2, erasure=0.05)
_SHIFTING = Scenario(32, 1, w=1, erasure=0.05, smallest=3, resize=1 / 2000)


class SuiteMethod(Method):
    """Every other run starts with all users old, so a policy that cannot recover pays for it."""

    def caveat(self, policy: Policy) -> str:
        """Compiled code is handed one user at a time. Python is handed them all."""
        if isinstance(policy, CompiledPolicy) or level_of(policy).is_central:
            return ""
        return "it is played in Python, so the suite cannot check that its rows are independent"

    def simulate(self, policy: Policy, scenario: Scenario) -> Measurement:
        jammed = every_other(self.runs)
        return simulate(
            policy, scenario, self.runs, self.slots, self.seed, Stream.SCORING, self.warmup, jammed
        )


class OpenMethod(SuiteMethod):
    """The sizes that a run draws would be most of its noise, so their luck is taken off."""

    def simulate(self, policy: Policy, scenario: Scenario) -> Measurement:
        found = super().simulate(policy, scenario)
        return found.at_expected_sizes(scenario) if scenario.smallest else found


def _with_churn(scenario: Scenario, **others: Any) -> Scenario:
    """A user stays for 100·N slots on average, so no lock-in lasts."""
    return replace(scenario, churn=1 / (100 * scenario.cluster_size), **others)


#: By version, and by the scenario's name.
PROTOCOLS: dict[Version, dict[str, tuple[Scenario, Method]]] = {
    # Each warm-up is two stays or more, so few of the users that saw the start are scored.
    2: {
        "paper": (_with_churn(_PAPER), SuiteMethod(runs=128, slots=12_000, warmup=2000)),
        "lossy": (
            _with_churn(_LOSSY, burst=0.8),
            SuiteMethod(runs=48, slots=24_000, warmup=2000),
        ),
        "sparse": (_with_churn(_SPARSE), SuiteMethod(runs=32, slots=20_000, warmup=4000)),
        "unequal": (_with_churn(_UNEQUAL), SuiteMethod(runs=64, slots=12_000, warmup=2000)),
        "crowd": (_with_churn(_CROWD), SuiteMethod(runs=16, slots=40_000, warmup=10_000)),
    },
    # Each warm-up is three changes of size or more, and each run meets ten or more after it.
    OPEN: {
        "shifting": (_SHIFTING, OpenMethod(runs=128, slots=40_000, warmup=8000)),
        "paper": (
            Scenario(14, 2, w=0.5, smallest=2, resize=1 / 2000),
            OpenMethod(runs=128, slots=24_000, warmup=8000),
        ),
        "lossy": (
            Scenario(24, 1, w=1, z=2, erasure=0.2, burst=0.8, smallest=3, resize=1 / 2000),
            OpenMethod(runs=128, slots=40_000, warmup=8000),
        ),
        "legacy": (_SHIFTING, OpenMethod(runs=128, slots=40_000, warmup=8000)),
        "large": (
            replace(_SHIFTING, cluster_size=96, smallest=12, resize=1 / 6000),
            OpenMethod(runs=48, slots=60_000, warmup=18_000),
        ),
    },
}
SCENARIO_NAMES = tuple(PROTOCOLS[VERSION])
#: Scenarios of the open track that are played by whatever was entered for `shifting`.
HELD_OUT = ("legacy", "large")
#: A quarter of the seats of `legacy` follow this, which is near the best for `shifting`.
LEGACY_POLICY = "backoff:window=32,doublings=1"
#: By version and task. The best rule there owes a tenth of its F to rare, long passive ages.
_OTHER_RUNS: dict[tuple[Version, str], int] = {(2, "ack/crowd"): 64}


def protocol_of(version: Version, task: str) -> tuple[Scenario, Method]:
    scenario, method = PROTOCOLS[version][task.partition("/")[2]]
    return scenario, replace(method, runs=_OTHER_RUNS.get((version, task), method.runs))


def checked_version(version: object) -> Version:
    if isinstance(version, bool) or version not in list(PROTOCOLS):
        allowed = in_words([repr(each) for each in PROTOCOLS], "or")
        raise InputError(f"the suite's version must be {allowed}, got {shown(version)}")
    return next(each for each in PROTOCOLS if each == version)
