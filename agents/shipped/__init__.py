"""The trained policies that come with the package."""

import functools
import hashlib
from dataclasses import replace
from pathlib import Path

from aoi_gym.agents.kinds import KINDS
from aoi_gym.agents.policy_file import LearnedPolicy, load_learned
from aoi_gym.model.scenario import Scenario, scenario_flags
from aoi_gym.policies.protocol import Plan, Policy
from aoi_gym.support.errors import LeftOutError

FOLDER = Path(__file__).parent
#: A network for any size was checked in its own scenario, with up to this many times the seats.
_GROWTH_CHECKED = 3
_SIZE_FIELDS = ("cluster_size", "smallest", "resize")


def open_file(name: str, scenario: Scenario) -> Path:
    """The network that is never told N. Nor is it told w, so a passive user needs another."""
    return FOLDER / f"{name}_open{'_passive' if scenario.w < 1 else ''}.npz"


def shipped_file(name: str, scenario: Scenario | None = None) -> Path:
    """Without a scenario, the file that serves a whole range of them."""
    return FOLDER / f"{name}_{scenario.slug() if scenario else 'general'}.npz"


@functools.cache
def _files(name: str) -> list[Path]:
    return sorted(FOLDER.glob(f"{name}_*.npz"))


@functools.cache
def _revision(name: str) -> int:
    content = b"".join(file.read_bytes() for file in _files(name))
    return int(hashlib.sha256(content).hexdigest()[:12], 16)


@functools.cache
def _loaded(file: Path) -> LearnedPolicy:
    return load_learned(file)


class _Shipped(Policy):
    name: str
    kind: str

    def __init__(self) -> None:
        self.feedback, self.revision = KINDS[self.kind].level.name, _revision(self.name)

    def plan(self, scenario: Scenario) -> Plan:
        # Rounded, so that a w computed as 0.1 * 3 finds the policy for 0.3.
        wanted = replace(scenario, w=round(scenario.w, 12))
        for file in (shipped_file(self.name, wanted), shipped_file(self.name)):
            if file in _files(self.name) and _loaded(file).config.scenarios.holds(wanted):
                return _loaded(file).plan(wanted)
        folder, flags = f"runs/{self.name}", scenario_flags(scenario)
        flags += "" if isinstance(self, Ppo) else f" {KINDS[self.kind].flag}"
        missing = (
            f"no {self.name} is shipped for {scenario}. Train one, then score it with "
            f"-p {folder}: aoi-gym train {flags} --out {folder}"
        )
        file = open_file(self.name, scenario)
        if file not in _files(self.name) or not scenario.has_equal_users:
            raise LeftOutError(missing)
        note = "it is the network for any size"
        if not _was_checked_in(scenario, _loaded(file).scenario):
            note += ", which was not checked in such a scenario and may do badly"
        return replace(_loaded(file).plan(scenario), note=note, stands_in_for=missing)


def _was_checked_in(scenario: Scenario, own: Scenario) -> bool:
    others = [name for name in vars(own) if name not in _SIZE_FIELDS]
    is_alike = all(getattr(scenario, name) == getattr(own, name) for name in others)
    return is_alike and scenario.cluster_size <= _GROWTH_CHECKED * own.cluster_size


class Ppo(_Shipped):
    name, kind = "ppo", "none"


class PpoMarkov(_Shipped):
    name, kind = "ppo-markov", "markov"


class PpoAck(_Shipped):
    name, kind = "ppo-ack", "ack"


class PpoSense(_Shipped):
    name, kind = "ppo-sense", "sense"


class PpoCentral(_Shipped):
    name, kind = "ppo-central", "central"
