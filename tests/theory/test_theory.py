import math

import naive
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from independent import VALUES
from pytest import approx  # noqa: PT013

from aoi_gym import InputError, Scenario, theory
from aoi_gym.theory.optimum import aloha_optimum

probabilities = st.floats(0.15, 0.85)


@pytest.mark.parametrize("case", VALUES["markov_moments"])
def test_moments_match_independent_values(case):
    chain = (Scenario(case["N"], case["C"], z=case["z"]), case["r"], case["s"])
    assert theory.means_and_variances(*chain) == approx(case["ma_va2_mp_vp2"], rel=1e-9)
    assert theory.second_order_moments(*chain) == approx(
        case["second_order_active_passive"], rel=1e-9
    )
    assert theory.exact_moments(*chain) == approx(case["exact_active_passive"], rel=1e-9)


@pytest.mark.parametrize("case", VALUES["paper_grid"])
def test_optima_on_the_papers_grid(case):
    scenario = Scenario(case["N"], case["C"], case["w"], case["z"])
    found = theory.paper_optimum(scenario, precision=0.01)
    assert found.r / (1 + found.r) == approx(case["lambda"])
    assert found.objective == approx(case["analytic_second_order"], rel=1e-9)
    assert theory.exact_objective(scenario, found.r, 1) == approx(case["analytic_exact"], rel=1e-9)
    assert aloha_optimum(scenario, 0.01).objective == approx(case["optimal_aloha_exact"], rel=1e-9)


@pytest.mark.parametrize("case", VALUES["lower_bound"])
def test_lower_bound_matches_independent_values(case):
    scenario = Scenario(case["N"], 2, case["w"], case["z"])
    assert theory.lower_bound(scenario) == approx(case["bound"], rel=1e-12)


@given(st.integers(2, 300), st.floats(0.01, 0.99), st.integers(1, 8), st.floats(0, 0.8))
def test_lower_bound_is_the_least_over_idle_shares(size, w, z, erasure):
    shares = np.linspace(1e-3, 0.98, 4000)

    def least_cost(rate):
        whole = np.floor(1 / rate).astype(int)
        sums = np.cumsum(np.arange(whole.max() + 1.0) ** z)
        return rate * (sums[whole] + (1 / rate - whole) * (whole + 1.0) ** z)

    searched = w * least_cost((1 - erasure) * (1 - shares) / size) + (1 - w) * least_cost(shares)
    bound = theory.lower_bound(Scenario(size, 1, w, z, erasure))
    assert 0.98 * searched.min() <= bound <= searched.min() * (1 + 1e-9)


@given(
    st.sampled_from([(2, 1), (3, 1), (2, 2)]),
    probabilities,
    probabilities,
    st.integers(1, 8),
    st.floats(0, 0.5),
)
def test_exact_values_match_the_joint_chain(shape, r, s, z, erasure):
    scenario = Scenario(*shape, z=z, erasure=erasure)
    r = min(r, s)  # keeps the tails within the ages summed below
    expected = naive.age_distributions(scenario, r, s, 3000)
    for found, wanted in zip(theory.age_distribution(scenario, r, s, 3000), expected, strict=True):
        assert found == approx(wanted, abs=1e-12)
    moments = [wanted @ np.arange(1.0, 3001) ** z for wanted in expected]
    assert theory.exact_moments(scenario, r, s) == approx(moments, rel=1e-8)


@given(st.integers(2, 50), st.integers(1, 5), st.floats(1e-6, 0.999), st.floats(1e-6, 1))
def test_the_papers_formula_is_exact_for_the_mean(size, clusters, r, s):
    chain = (Scenario(size, clusters), r, s)
    exact = theory.exact_moments(*chain)
    if max(exact) < 1e100:
        assert theory.second_order_moments(*chain) == approx(exact, rel=1e-8)


def test_aloha_is_geometric_where_idle_slots_almost_never_happen():
    idle = (6 / 7) ** 350
    passive = theory.exact_moments(Scenario(7, 50, z=2), 1 / 7, 6 / 7)[1]
    assert passive == approx((2 - idle) / idle**2, rel=1e-9)


def test_precision_holds_where_theta_is_near_one_or_minus_one():
    # Two users with r = s: the mean age is 1 + Σ_k (2θ^k + θ^2k), summed from k = 0.
    for r in (1e-12, 1 - 2**-40):
        expected = 1 + 2 / (2 * r) + 1 / (4 * r * (1 - r))
        assert theory.exact_moments(Scenario(2, 1), r, r) == approx((expected, expected), rel=1e-9)


@pytest.mark.parametrize(
    ("r", "s", "passive"), [(0, 0.5, 1), (0.5, 0, math.inf), (0, 0, math.inf), (1, 1, math.inf)]
)
@pytest.mark.parametrize("moments", [theory.exact_moments, theory.second_order_moments])
def test_edges_of_the_square(moments, r, s, passive):
    assert moments(Scenario(z=3), r, s) == (math.inf, approx(passive))


def test_a_term_of_weight_zero_is_dropped():
    assert theory.exact_objective(Scenario(w=0), 0, 1) == 1
    assert math.isfinite(theory.exact_objective(Scenario(7, 10_000, w=1), 1 / 7, 6 / 7))


def test_s_one_is_optimal_at_seven_users_but_not_at_two():
    assert theory.exact_optimum(Scenario()).s == 1
    found = theory.exact_optimum(Scenario(2, 1, w=1))
    assert (found.r, found.s, found.objective) == approx((0.691, 0.691, 3.618), abs=5e-4)


@pytest.mark.parametrize(
    "scenario",
    [
        Scenario(2, 1, 0.9, 2),
        Scenario(3, 1, 1, 3),
        Scenario(7, 50),
        Scenario(10_000, 1),
        Scenario(z=8),
    ],
    ids=str,
)
def test_nothing_on_a_grid_beats_the_exact_optimum(scenario):
    best = theory.exact_optimum(scenario).objective
    rates = np.geomspace(0.01 / scenario.n_users, 1, 40)
    grid = [theory.exact_objective(scenario, r, s) for r in rates for s in np.linspace(0, 1, 11)]
    assert theory.lower_bound(scenario) < best <= min(grid) < 1.2 * best


@given(st.integers(2, 2000), st.integers(1, 50))
def test_lemma_three_roots(size, clusters):
    scenario, users = Scenario(size, clusters), size * clusters
    alpha, beta = theory.lemma3_roots(scenario)
    assert -(size + 8) * alpha**3 - (size - 13) * alpha**2 - 6 * alpha + 1 == approx(0, abs=1e-9)
    assert (users - 10) * beta**3 - (users - 13) * beta**2 - 6 * beta + 1 == approx(0, abs=1e-9)
    assert 0 < max(alpha, beta) < 0.5
    if theory.theorem3_applies(scenario):
        assert min(alpha, beta) > 1 / size


def test_the_papers_grid_is_refused_where_it_is_empty():
    with pytest.raises(InputError, match=r"precision=0\.01 leaves no grid point"):
        theory.paper_optimum(Scenario(101), precision=0.01)
