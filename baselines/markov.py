"""The paper's policies: its two-state chain, ALOHA, and age-threshold ALOHA."""

from aoi_gym.model.coverage import PAPER_MODEL
from aoi_gym.model.scenario import Scenario
from aoi_gym.policies.protocol import Policy, Prepared
from aoi_gym.policies.table import prepared_chain, prepared_table
from aoi_gym.scoring.reference import aloha_solution, analytic_solution
from aoi_gym.support.checks import real
from aoi_gym.theory.exact import has_closed_form
from aoi_gym.theory.finite_chain import COVERS
from aoi_gym.theory.optimum import checked_precision, exact_optimum
from aoi_gym.theory.second_order import beyond_the_paper, theorem3_applies


class Analytic(Policy):
    """Theorem 3: never transmit twice in a row. `precision=0.01` gives the paper's own grid."""

    covers = COVERS

    def __init__(self, precision: float | None = None) -> None:
        self.precision = checked_precision(precision)

    def for_scenario(self, scenario: Scenario) -> Prepared:
        solution, played = analytic_solution(scenario, self.precision), scenario
        scenario = COVERS.nearest(scenario)
        note = "" if theorem3_applies(scenario) else "N <= C+4, so Theorem 3 gives no guarantee"
        if scenario.is_wide:
            method = "on the exact F" if has_closed_form(scenario) else "on an approximate F"
            note = f"{beyond_the_paper(scenario)}, so r is chosen {method}"
        return prepared_chain(played, solution.r, solution.s, note)


class ExactMarkov(Policy):
    """The best (r, s) in the whole square, on exact moments."""

    def for_scenario(self, scenario: Scenario) -> Prepared:
        solution = exact_optimum(scenario)
        return prepared_chain(scenario, solution.r, solution.s)


class Markov(Policy):
    """Start transmitting with probability `r`, and stop with probability `s`."""

    def __init__(self, r: float, s: float) -> None:
        self.r, self.s = real("r", r, 0, 1), real("s", s, 0, 1)

    def for_scenario(self, scenario: Scenario) -> Prepared:
        return prepared_chain(scenario, self.r, self.s)


class Aloha(Policy):
    """Transmit with probability `p`, by default 1/N."""

    covers = PAPER_MODEL

    def __init__(self, p: float | None = None) -> None:
        self.p = None if p is None else real("p", p, 0, 1)

    def for_scenario(self, scenario: Scenario) -> Prepared:
        probability = 1 / scenario.cluster_size if self.p is None else self.p
        return prepared_table(scenario, [probability], {"p": probability})


class OptimalAloha(Policy):
    """The probability with the least exact F, among the multiples of `precision` if given."""

    covers = COVERS

    def __init__(self, precision: float | None = None) -> None:
        self.precision = checked_precision(precision)

    def for_scenario(self, scenario: Scenario) -> Prepared:
        probability = aloha_solution(scenario, self.precision).r
        return prepared_table(scenario, [probability], {"p": probability})


class Ata(Policy):
    """Age-threshold ALOHA as the paper runs it: every attempt is assumed delivered."""

    covers = PAPER_MODEL

    def for_scenario(self, scenario: Scenario) -> Prepared:
        wait, probability = 22 * scenario.cluster_size // 10, min(1.0, 4.69 / scenario.cluster_size)
        return prepared_table(scenario, [*[0] * wait, probability], {"H": wait, "p": probability})
