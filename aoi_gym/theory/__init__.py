"""Closed forms: the paper's second-order model, exact moments, optima and the lower bound."""

from aoi_gym.theory.bound import lower_bound
from aoi_gym.theory.exact import age_distribution, exact_moments, exact_objective
from aoi_gym.theory.optimum import Solution, exact_optimum, paper_optimum
from aoi_gym.theory.second_order import (
    lemma3_roots,
    means_and_variances,
    second_order_moments,
    second_order_objective,
    theorem3_applies,
)

__all__ = [
    "Solution",
    "age_distribution",
    "exact_moments",
    "exact_objective",
    "exact_optimum",
    "lemma3_roots",
    "lower_bound",
    "means_and_variances",
    "paper_optimum",
    "second_order_moments",
    "second_order_objective",
    "theorem3_applies",
]
