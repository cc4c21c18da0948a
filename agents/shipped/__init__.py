"""The trained policies that come with the package."""

from pathlib import Path

from aoi_gym.agents.policy_file import load_policy
from aoi_gym.errors import NotShippedError
from aoi_gym.policies.protocol import Plan, Policy
from aoi_gym.scenario import Scenario, scenario_flags

FOLDER = Path(__file__).parent


def shipped_file(name: str, scenario: Scenario) -> Path:
    size, clusters = scenario.cluster_size, scenario.n_clusters
    # Rounded, so that a w computed as 0.1 * 3 finds the policy for 0.3.
    return FOLDER / f"{name}_N{size}_C{clusters}_z{scenario.z}_w{round(scenario.w, 12)}.npz"


class _Shipped(Policy):
    name: str
    train_flag: str

    def plan(self, scenario: Scenario) -> Plan:
        file = shipped_file(self.name, scenario)
        if scenario.erasure or not file.exists():
            folder = f"runs/{self.name}"
            raise NotShippedError(
                f"no {self.name} is shipped for {scenario}. Train one, then score it with "
                f"-p {folder}: aoi-gym train {scenario_flags(scenario)}{self.train_flag} "
                f"--out {folder}"
            )
        policy = load_policy(file)
        return policy.plan(policy.scenario)


class Ppo(_Shipped):
    name, train_flag = "ppo", ""


class PpoMarkov(_Shipped):
    name, train_flag = "ppo-markov", " --markov"


class PpoAck(_Shipped):
    name, train_flag, feedback = "ppo-ack", " --feedback ack", "ack"


class PpoCentral(_Shipped):
    name, train_flag, feedback = "ppo-central", " --feedback central", "central"
