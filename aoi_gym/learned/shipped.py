"""The trained policies that come with the package."""

import functools
import hashlib
from dataclasses import replace
from pathlib import Path

from aoi_gym.learned.policy_file import KINDS, LearnedPolicy, load_learned
from aoi_gym.model.randomness import Stream
from aoi_gym.model.scenario import Scenario, scenario_flags
from aoi_gym.model.timescales import usual_timescale
from aoi_gym.policies.protocol import Policy, Prepared
from aoi_gym.policies.table import Table
from aoi_gym.scoring.intervals import interval_of_mean
from aoi_gym.scoring.reference import analytic_solution
from aoi_gym.scoring.simulation import every_other, simulate
from aoi_gym.support.cache import package_folder
from aoi_gym.support.checks import LeftOutError

FOLDER = package_folder("agents") / "shipped"
#: By name, what was learned.
SHIPPED = {"ppo": "none", "ppo-markov": "markov"}
SHIPPED |= {f"ppo-{level}": level for level in ("ack", "sense", "central")}
#: A network for any size was trained in one scenario, and may play up to this many times its seats.
_GROWTH_CHECKED = 3
_SIZE_FIELDS = ("cluster_size", "smallest", "resize")
#: The check against `analytic` has about this many users, in runs of this many timescales.
_CHECKED_USERS, _CHECKED_TIMESCALES = 400, 30


def open_file(name: str, scenario: Scenario) -> Path:
    """The network that is never told N. Nor is it told w, so a passive user needs another."""
    return FOLDER / f"{name}_open{'_passive' if scenario.w < 1 else ''}.npz"


def shipped_file(name: str, scenario: Scenario | None = None) -> Path:
    """Without a scenario, the file that serves a whole range of them."""
    return FOLDER / f"{name}_{scenario.slug() if scenario else 'general'}.npz"


@functools.cache
def _files(name: str) -> list[Path]:
    return sorted(FOLDER.glob(f"{name}_*.npz"))


_loaded = functools.cache(load_learned)


class Shipped(Policy):
    """The network that was trained for a scenario, or a general one that beats `analytic` there."""

    is_self_contained = True

    def __init__(self, name: str) -> None:
        self.name, self.feedback = name, KINDS[SHIPPED[name]].name

    def content_digest(self) -> str:
        return hashlib.sha256(b"".join(file.read_bytes() for file in _files(self.name))).hexdigest()

    def for_scenario(self, scenario: Scenario) -> Prepared:
        # Rounded, so that a w computed as 0.1 * 3 finds the policy for 0.3.
        wanted = replace(scenario, w=round(scenario.w, 12))
        own, for_any_size = shipped_file(self.name, wanted), open_file(self.name, wanted)
        for file in (own, shipped_file(self.name), for_any_size):
            if file in _files(self.name) and _is_for(_loaded(file), wanted):
                prepared = _loaded(file).for_scenario(wanted)
                if file == for_any_size:
                    hints = _loaded(file).config.shown(wanted).hint_note
                    prepared = replace(prepared, note="it is the network for any size").noting(
                        hints
                    )
                if file == own or _beats_analytic(file, wanted):
                    return prepared
        kind, folder = SHIPPED[self.name], f"runs/{self.name}"
        flag = {"none": "", "markov": " --markov"}.get(kind, f" --feedback {kind}")
        raise LeftOutError(
            f"no {self.name} is shipped for {scenario}. Train one, then evaluate it with "
            f"-p {folder}: aoi-gym train {scenario_flags(scenario)}{flag} --out {folder}"
        )


def _is_for(policy: LearnedPolicy, scenario: Scenario) -> bool:
    own = policy.scenario
    if policy.config.observation != "open":
        return policy.config.scenarios.holds(scenario)
    others = [name for name in vars(own) if name not in _SIZE_FIELDS]
    is_alike = all(getattr(scenario, name) == getattr(own, name) for name in others)
    return is_alike and scenario.cluster_size <= _GROWTH_CHECKED * own.cluster_size


@functools.lru_cache(maxsize=256)
def _beats_analytic(file: Path, scenario: Scenario) -> bool:
    """Surely, in short runs on the same luck, and in more of them where it is close."""
    runs = max(_CHECKED_USERS // scenario.n_users, 6)
    low, high = _excess_over_analytic(file, scenario, runs)
    if low < 0 <= high:
        low, high = _excess_over_analytic(file, scenario, 10 * runs)
    return high < 0


def _excess_over_analytic(file: Path, scenario: Scenario, runs: int) -> tuple[float, float]:
    solution = analytic_solution(scenario)
    slots = round(_CHECKED_TIMESCALES * usual_timescale(scenario))
    own, analytic = (
        simulate(each, scenario, runs, slots, 0, Stream.VALIDATION, slots // 2, every_other(runs))
        for each in (_loaded(file).played_in(scenario).policy, Table([1 - solution.s, solution.r]))
    )
    # The root keeps the comparison steady where a high moment is noisy.
    excess = own.costs(scenario) ** (1 / scenario.z) - analytic.costs(scenario) ** (1 / scenario.z)
    return interval_of_mean(excess)
