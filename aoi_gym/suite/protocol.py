"""The suite's scenarios, and how each is scored. Changing either makes a new version."""

from dataclasses import replace
from typing import Any, Final, Literal

from aoi_gym.catalog.names import find_policy
from aoi_gym.model.scenario import Scenario
from aoi_gym.policies.population import Assuming, Mix, members_of
from aoi_gym.policies.protocol import CompiledPolicy, NamedPolicy, Policy, level_of
from aoi_gym.scoring.intervals import with_control_variates
from aoi_gym.scoring.measurement import Measurement
from aoi_gym.scoring.method import Method
from aoi_gym.scoring.simulation import every_other
from aoi_gym.support.arrays import Flags, Floats
from aoi_gym.support.checks import InputError, in_words, shown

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

    def jammed_runs(self, runs: int) -> Flags:
        return every_other(runs)

    def cost_parts(self, found: Measurement, scenario: Scenario) -> Floats:
        """The sizes that a run draws would be most of its noise, so they are control variates."""
        parts = found.cost_parts(scenario)
        if not scenario.smallest:
            return parts
        return with_control_variates(parts, found.size_deviations(scenario))

    def caveat(self, policy: Policy) -> str:
        """Compiled code is handed one user at a time. Python is handed them all."""
        policies = [member.policy for member in members_of(policy, _PAPER)]
        if all(isinstance(x, CompiledPolicy) or level_of(x).is_central for x in policies):
            return ""
        return "it is played in Python, so the suite cannot check that its rows are independent"


def _with_churn(scenario: Scenario, **others: Any) -> Scenario:
    """A user stays for 100·N slots on average, so no lock-in lasts."""
    return replace(scenario, churn=1 / (100 * scenario.cluster_size), **others)


#: By version, and by the scenario's name.
PROTOCOLS: dict[Version, dict[str, tuple[Scenario, Method]]] = {
    # Each warm-up is two stays or more, so few of the users that saw the start are scored.
    2: {
        "paper": (_with_churn(_PAPER), SuiteMethod(runs=128, slots=12_000, warmup=2000)),
        "lossy": (_with_churn(_LOSSY, burst=0.8), SuiteMethod(runs=48, slots=24_000, warmup=2000)),
        "sparse": (_with_churn(_SPARSE), SuiteMethod(runs=32, slots=20_000, warmup=4000)),
        "unequal": (_with_churn(_UNEQUAL), SuiteMethod(runs=64, slots=12_000, warmup=2000)),
        "crowd": (_with_churn(_CROWD), SuiteMethod(runs=16, slots=40_000, warmup=10_000)),
    },
    # Each warm-up is three changes of size or more, and each run meets ten or more after it.
    OPEN: {
        "shifting": (_SHIFTING, SuiteMethod(runs=128, slots=40_000, warmup=8000)),
        "paper": (
            Scenario(14, 2, w=0.5, smallest=2, resize=1 / 2000),
            SuiteMethod(runs=128, slots=24_000, warmup=8000),
        ),
        "lossy": (
            Scenario(24, 1, w=1, z=2, erasure=0.2, burst=0.8, smallest=3, resize=1 / 2000),
            SuiteMethod(runs=128, slots=40_000, warmup=8000),
        ),
        "legacy": (_SHIFTING, SuiteMethod(runs=128, slots=40_000, warmup=8000)),
        "large": (
            replace(_SHIFTING, cluster_size=96, smallest=12, resize=1 / 6000),
            SuiteMethod(runs=48, slots=60_000, warmup=18_000),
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


def held_out(named: NamedPolicy, task_name: str) -> NamedPolicy:
    """How a policy for `shifting` plays a held-out task, with no new tuning."""
    entrant = NamedPolicy(named.label, Assuming(named, _SHIFTING))
    if not task_name.endswith("/legacy"):
        return entrant
    # Saved cells go by their name and scenario, and this scenario is that of `shifting`.
    mix = Mix([entrant, find_policy(LEGACY_POLICY)], [3, 1])
    return NamedPolicy(f"{named.label} beside backoff", mix)


def checked_version(version: object) -> Version:
    if isinstance(version, bool) or version not in list(PROTOCOLS):
        allowed = in_words([repr(each) for each in PROTOCOLS], "or")
        raise InputError(f"the suite's version must be {allowed}, got {shown(version)}")
    return next(each for each in PROTOCOLS if each == version)
