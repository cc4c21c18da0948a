"""The bound, exact values, optima and infinite means under the later scenario fields."""

import math

import numpy as np
import pytest
from one_cluster import mean_age

import aoi_gym
from aoi_gym import InputError, Scenario, evaluate, rule, theory
from aoi_gym.theory import finite_chain


@rule
def half(user):
    return 0.5


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ({"capacity": 2}, 2),  # a delivery in every third slot
        ({"churn": 1 / 30}, 3),  # and in every fifth, with one in thirty for free
        ({"erasure": 0.5, "burst": 0.5}, 3.5),  # as on a clean link
        ({"price": 50}, 5.5 + 50 / 10),  # the best gap is √(2·price)
        ({"penalty": "deadline:3"}, 0.5),  # three are kept in time, and three given up
        ({"penalty": "log"}, math.log(720) / 6),
    ],
)
def test_the_bound_takes_in_each_field(fields, expected):
    assert aoi_gym.lower_bound(Scenario(6, 1, w=1, **fields)) == pytest.approx(expected)


MIXED = {"erasure": (0.4, 0.1), "arrival": 0.4, "weights": (3, 1), "churn": 0.05, "burst": 0.6}


@pytest.mark.parametrize("penalty", ["power", "log", "exp:0.01", "deadline:6"])
@pytest.mark.parametrize(("r", "s"), [(0.15, 1), (0.1, 0.6)])
def test_the_exact_value_of_mixed_fields_is_what_runs_give(penalty, r, s):
    scenario = Scenario(4, 2, 0.6, 2, **MIXED, capacity=2, price=0.3, penalty=penalty)
    result = evaluate(f"markov:r={r},s={s}", scenario)
    assert result.exact == pytest.approx(result.objective, abs=np.ptp(result.ci95))
    assert np.ptp(result.ci95) < 0.05 * result.exact


def test_the_chain_agrees_with_the_renewal_formula_where_both_hold():
    plain = Scenario(6, 3, 0.5, 4, (0.5, 0.1), 0.3)
    barely_bursty = Scenario(6, 3, 0.5, 4, (0.5, 0.1), 0.3, burst=1e-12)
    for r, s in [(0.1, 1), (0.002, 0.05)]:
        expected = theory.exact_moments(plain, r, s)
        assert theory.exact_moments(barely_bursty, r, s) == pytest.approx(expected, rel=1e-4)
    both = (theory.age_distribution(each, 0.1, 1, 60) for each in (plain, barely_bursty))
    np.testing.assert_allclose(*both, atol=1e-9)


def test_an_exponential_penalty_is_infinite_once_it_outgrows_the_tail():
    def exact(rate):  # of a geometric age with mean 4
        return theory.exact_objective(Scenario(2, 1, 1, penalty=f"exp:{rate}"), 0.5, 0.5)

    growth = math.exp(0.28)
    assert exact(0.28) == pytest.approx(0.25 * growth / (1 - 0.75 * growth) - 1, rel=1e-4)
    assert exact(0.29) == math.inf


@pytest.mark.parametrize(("erasure", "price"), [(0, 12), (0.5, 20), (0.2, 300)])
def test_the_optimum_of_one_user_with_a_price_is_the_best_threshold(erasure, price):
    m = np.arange(1, 100) * (1 - erasure) + erasure
    best = ((m**2 + erasure) / (2 * (1 - erasure) * m) + 0.5 + price / m).min()
    result = mean_age("optimal", 1, erasure=erasure, price=price)
    assert result.exact == pytest.approx(best, rel=1e-3)
    assert result.objective == pytest.approx(best, rel=3e-3)


@pytest.mark.parametrize(
    "fields",
    [
        {"capacity": 2, "price": 2, "erasure": (0.4, 0.2, 0)},
        {"penalty": "log", "erasure": 0.3, "price": 1},
        {"penalty": "exp:0.1", "erasure": 0.2},
        {"penalty": "deadline:3", "erasure": 0.2},
        {"penalty": "deadline:6"},
    ],
    ids=str,
)
def test_the_optimum_is_what_its_policy_scores_and_no_controller_beats_it(fields):
    scenario = Scenario(3, 1, 0.8, **fields)
    best = evaluate("optimal", scenario, slots=40_000)
    assert best.converged
    assert best.objective == pytest.approx(best.exact, abs=np.ptp(best.ci95) + 1e-3 * best.exact)
    assert best.lower_bound <= best.exact * 1.001
    for rival in ("whittle", "max-age:idle_after=4"):
        assert evaluate(rival, scenario, slots=40_000).ci95[1] >= 0.999 * best.exact


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(("rate", "converges"), [(0.08, True), (0.29, False), (9, False)])
def test_an_infinite_mean_is_flagged_without_theory(rate, converges, seed):
    result = evaluate(half, Scenario(2, 1, 1, penalty=f"exp:{rate}"), slots=20_000, seed=seed)
    assert result.converged == converges
    assert converges or "may be infinite" in result.note
    assert result.to_dict()["objective"] is not None


def test_a_user_that_is_given_up_costs_no_more_than_a_missed_deadline():
    result = mean_age("markov:r=0,s=1", 3, slots=2000, penalty="deadline:5")
    assert (result.converged, result.objective, result.exact) == (True, 1, 1)


def test_beyond_the_chain_the_reference_is_simulated_and_exact_is_null(monkeypatch):
    scenario = Scenario(5, 2, churn=0.013, capacity=2)
    expected = theory.paper_optimum(scenario)
    monkeypatch.setattr(finite_chain, "MOST_USERS", 9)
    result = evaluate("analytic", scenario)
    assert (result.exact, result.params["s"]) == (None, 1)
    assert result.params["r"] == pytest.approx(expected.r, rel=0.15)
    assert result.objective / result.ratio == pytest.approx(expected.objective, rel=0.01)
    with pytest.raises(InputError, match=r"at most .* 9 in all"):
        evaluate("exact-markov", scenario)
