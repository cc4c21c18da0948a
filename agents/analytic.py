"""The paper's policy, and the exact optimum of the paper's problem."""

from aoi_gym.model.scenario import Scenario
from aoi_gym.policies.protocol import Plan, Policy
from aoi_gym.policies.table import markov_plan
from aoi_gym.scoring.reference import analytic_solution
from aoi_gym.theory.exact import has_closed_form
from aoi_gym.theory.finite_chain import COVERS
from aoi_gym.theory.optimum import checked_precision, exact_optimum
from aoi_gym.theory.second_order import beyond_the_paper, theorem3_applies


class Analytic(Policy):
    """Theorem 3: never transmit twice in a row. `precision=0.01` gives the paper's own grid."""

    heeds = COVERS

    def __init__(self, precision: float | None = None) -> None:
        self.precision = checked_precision(precision)

    def plan(self, scenario: Scenario) -> Plan:
        solution, played = analytic_solution(scenario, self.precision), scenario
        scenario = COVERS.nearest(scenario)
        note = "" if theorem3_applies(scenario) else "N <= C+4, so Theorem 3 gives no guarantee"
        if scenario.is_wide:
            method = "on the exact F" if has_closed_form(scenario) else "on an approximate F"
            note = f"{beyond_the_paper(scenario)}, so r is chosen {method}"
        return markov_plan(played, solution.r, solution.s, note)


class ExactMarkov(Policy):
    """The best (r, s) in the whole square, on exact moments."""

    def plan(self, scenario: Scenario) -> Plan:
        solution = exact_optimum(scenario)
        return markov_plan(scenario, solution.r, solution.s)
