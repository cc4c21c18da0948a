"""Slotted ALOHA: the same probability of transmitting in every slot."""

from aoi_gym.model.coverage import PAPER_MODEL
from aoi_gym.model.scenario import Scenario
from aoi_gym.policies.protocol import Plan, Policy
from aoi_gym.policies.table import table_plan
from aoi_gym.scoring.reference import aloha_solution
from aoi_gym.support.checks import real
from aoi_gym.theory.finite_chain import COVERS
from aoi_gym.theory.optimum import checked_precision


class Aloha(Policy):
    """Transmit with probability `p`, by default 1/N."""

    heeds = PAPER_MODEL

    def __init__(self, p: float | None = None) -> None:
        self.p = None if p is None else real("p", p, 0, 1)

    def plan(self, scenario: Scenario) -> Plan:
        probability = 1 / scenario.cluster_size if self.p is None else self.p
        return table_plan(scenario, [probability], {"p": probability})


class OptimalAloha(Policy):
    """The probability with the least exact F, among the multiples of `precision` if given."""

    heeds = COVERS

    def __init__(self, precision: float | None = None) -> None:
        self.precision = checked_precision(precision)

    def plan(self, scenario: Scenario) -> Plan:
        probability = aloha_solution(scenario, self.precision).r
        return table_plan(scenario, [probability], {"p": probability})
