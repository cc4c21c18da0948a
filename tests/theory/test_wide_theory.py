"""Exact values, bounds and optima with arrivals and unequal users."""

import numpy as np
import pytest
from hypothesis import given
from independent import WIDE_VALUES
from scenarios import UNEQUAL, scenarios

from aoi_gym import InputError, Scenario, evaluate, sweep, theory


def scenario_of(case):
    settings = dict(case["scenario"])
    return Scenario(settings.pop("N"), settings.pop("C"), **settings)


@pytest.mark.parametrize("case", WIDE_VALUES["markov_exact"])
def test_exact_moments(case):
    assert theory.exact_objective(scenario_of(case), case["r"], case["s"]) == pytest.approx(
        case["F"], rel=1e-6
    )


@pytest.mark.parametrize("case", WIDE_VALUES["simulated_rules"], ids=lambda case: case["policy"])
def test_simulated_rules(case):
    scenario = scenario_of(case)
    result = evaluate(
        case["policy"],
        scenario,
        slots=400_000 if scenario.z > 1 and "max" not in case["policy"] else 50_000,
    )
    assert result.objective == pytest.approx(case["F"], rel=0.01)


@pytest.mark.parametrize("case", WIDE_VALUES["central_optimum"])
def test_the_optimum_and_its_own_simulation(case):
    result = evaluate("optimal", scenario_of(case))
    assert result.exact == pytest.approx(case["F"], rel=0.003)
    assert result.objective == pytest.approx(result.exact, abs=np.ptp(result.ci95))


@pytest.mark.parametrize("seed", range(4))
def test_the_bound_is_below_the_optimum_and_that_below_every_policy(seed):
    rng = np.random.default_rng(seed)
    lists = rng.uniform([[0], [0.5], [1]], [[0.4], [1], [6]], (3, 2))
    scenario = Scenario(2, 1, rng.choice([0.3, 0.7, 1]), 1 + seed % 2, *lists)
    best = evaluate("optimal", scenario, slots=1000).exact
    assert theory.lower_bound(scenario) <= best
    for name in (
        "analytic",
        "schedule",
        "max-age:idle_after=3",
        "max-weight:idle_after=4",
        "whittle",
        "thinning:threshold=3",
    ):
        result = evaluate(name, scenario, slots=20_000)
        assert result.objective + np.ptp(result.ci95) >= best


@pytest.mark.parametrize(
    "scenario", [Scenario(), Scenario(7, 1), Scenario(3, 1, arrival=0.05)], ids=str
)
def test_an_optimum_that_is_too_large_is_left_out_at_once(scenario):
    with pytest.warns(
        UserWarning, match="left out: optimal (is for one cluster|would need .* limit)"
    ):
        assert sweep("optimal", jobs=1, **vars(scenario)) == []


@given(scenarios)
def test_the_bound_is_the_least_cost_of_its_rates(scenario):
    """By brute force over the two halves of a cluster, which is all that these scenarios have."""
    z, users = scenario.z, [values[[0, -1]] for values in scenario.users]
    ages = np.arange(1.0, 60_000)
    sums = np.append(0, np.cumsum(ages**z))

    def least_cost(rate):
        whole, rest = np.divmod(np.minimum(1 / np.maximum(rate, 1e-9), 50_000), 1)
        return (sums[whole.astype(int)] + rest * (whole + 1) ** z) / (whole + rest)

    shares = np.union1d(1 / np.arange(1, 300), np.geomspace(1e-4, 1, 300))
    idle, split = np.append(shares, 0)[:, None], np.union1d(shares, 1 - shares)
    active = 0
    for share, weight, erasure, arrival in zip((split, 1 - split), *users, strict=True):
        rate = np.minimum((1 - idle) * share * 2 / scenario.cluster_size * (1 - erasure), arrival)
        floor = (arrival * (1 - arrival) ** (ages - 1)) @ ages**z
        active = active + weight / 2 * np.maximum(least_cost(rate), floor)
    found = (scenario.w * active + (1 - scenario.w) * least_cost(idle)).min()
    assert found * (1 - 0.01 * z) <= theory.lower_bound(scenario) <= found * (1 + 1e-9)


def test_the_bound_is_not_below_kadota_and_modianos():
    scenario = Scenario(4, 1, 1, 1, UNEQUAL.erasure, 1, UNEQUAL.weights)
    weight, erasure, _ = scenario.users
    assert theory.lower_bound(scenario) >= (np.sqrt(weight / (1 - erasure)).sum() ** 2 / 4 + 1) / 2


@pytest.mark.parametrize(
    "scenario",
    [
        UNEQUAL,
        Scenario(4, 1, 0.8, arrival=0.001),
        Scenario(2, 2, 0.9, 1, (0.99, 0), 1, (1000, 1)),
        Scenario(2, 1, 1, 1, (0.99, 0), 1, (1, 1000)),
    ],
    ids=str,
)
@pytest.mark.slow
def test_intervals_cover_the_exact_value_with_rare_arrivals_and_very_unequal_users(scenario):
    results = [evaluate("analytic", scenario, slots=50_000, seed=seed) for seed in range(60)]
    assert all(result.converged for result in results)
    assert sum(r.ci95[0] <= r.exact <= r.ci95[1] for r in results) >= 52  # three standard errors
    assert "chosen on the exact F" in results[0].note
    assert results[0].params["s"] == 1


def test_the_age_distribution_has_the_exact_moment():
    active, _ = theory.age_distribution(UNEQUAL, 0.25, 1, 3000)
    assert active @ np.arange(1, 3001) == pytest.approx(theory.exact_moments(UNEQUAL, 0.25, 1)[0])
    with pytest.raises(InputError, match="exact_moments covers"):
        theory.second_order_moments(UNEQUAL, 0.25, 1)


@pytest.mark.parametrize(
    ("policy", "scenario", "expected"),
    [
        ("max-age", Scenario(9, 1, 1, erasure=0.3), 10 / 1.4),
        ("thinning:threshold=271", Scenario(100, 1, 1), np.e * 50),
        ("threshold-aloha:threshold=2170,p=0.00443", Scenario(1000, 1, 1), 1422.6),
    ],
)
@pytest.mark.slow
def test_published_values(policy, scenario, expected):
    assert evaluate(policy, scenario, slots=30_000).objective == pytest.approx(expected, rel=0.01)
