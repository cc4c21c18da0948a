"""The trained policies that come with the package."""

from dataclasses import replace
from pathlib import Path

from aoi_gym.agents.kinds import KINDS
from aoi_gym.agents.policy_file import load_policy
from aoi_gym.errors import LeftOutError
from aoi_gym.policies.protocol import Plan, Policy
from aoi_gym.scenario import Scenario, scenario_flags

FOLDER = Path(__file__).parent
_FILES = {file.name for file in FOLDER.glob("*.npz")}


def shipped_file(name: str, scenario: Scenario) -> Path:
    return FOLDER / f"{name}_{scenario.slug()}.npz"


class _Shipped(Policy):
    name: str
    kind: str

    def __init__(self) -> None:
        self.feedback = KINDS[self.kind].level.name

    def plan(self, scenario: Scenario) -> Plan:
        file = shipped_file(self.name, scenario)
        policy = load_policy(file) if file.name in _FILES else None
        # Rounded, so that a w computed as 0.1 * 3 finds the policy for 0.3.
        if policy is None or policy.scenario != replace(scenario, w=round(scenario.w, 12)):
            folder, flags = f"runs/{self.name}", scenario_flags(scenario)
            flags += "" if isinstance(self, Ppo) else f" {KINDS[self.kind].flag}"
            raise LeftOutError(
                f"no {self.name} is shipped for {scenario}. Train one, then score it with "
                f"-p {folder}: aoi-gym train {flags} --out {folder}"
            )
        return policy.plan(policy.scenario)


class Ppo(_Shipped):
    name, kind = "ppo", "none"


class PpoMarkov(_Shipped):
    name, kind = "ppo-markov", "markov"


class PpoAck(_Shipped):
    name, kind = "ppo-ack", "ack"


class PpoCentral(_Shipped):
    name, kind = "ppo-central", "central"
