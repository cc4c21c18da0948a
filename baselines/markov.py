"""The paper's two-state chain, with given rates."""

from aoi_gym.model.scenario import Scenario
from aoi_gym.policies.protocol import Plan, Policy
from aoi_gym.policies.table import markov_plan
from aoi_gym.support.checks import real


class Markov(Policy):
    """Start transmitting with probability `r`, and stop with probability `s`."""

    def __init__(self, r: float, s: float) -> None:
        self.r, self.s = real("r", r, 0, 1), real("s", s, 0, 1)

    def plan(self, scenario: Scenario) -> Plan:
        return markov_plan(scenario, self.r, self.s)
