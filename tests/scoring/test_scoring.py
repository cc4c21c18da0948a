import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from aoi_gym import Policy, Scenario, TablePolicy, evaluate, theory


def standard_errors_off(result, expected):
    margin = result.ci95[1] - result.objective
    return abs(result.objective - expected) / (margin / 2.05)  # Student's factor at 30 runs


@given(
    st.integers(2, 30),
    st.integers(1, 3),
    st.floats(0.2, 1.2),
    st.floats(0.2, 1),
    st.integers(1, 3),
    st.sampled_from([0, 0.1, 0.5]),
    st.sampled_from([0, 0.5, 1]),
)
def test_simulation_agrees_with_exact_moments(size, clusters, load, s, z, erasure, w):
    scenario, r = Scenario(size, clusters, w, z, erasure), load * s / (size * clusters)
    result = evaluate(f"markov:r={r},s={s}", scenario, runs=30)
    assert result.converged
    assert result.exact == theory.exact_objective(scenario, r, s)
    assert standard_errors_off(result, result.exact) < 4.5


@pytest.mark.parametrize("scenario", [Scenario(), Scenario(4, 3, 0.3, 2, 0.2)], ids=str)
@pytest.mark.slow
def test_intervals_cover_the_exact_value_95_times_in_100(scenario):
    results = [evaluate("analytic", scenario, slots=10_000, seed=seed) for seed in range(600)]
    covered = np.mean([low <= r.exact <= high for r in results for low, high in [r.ci95]])
    assert covered == pytest.approx(0.95, abs=0.027)  # three standard errors


@pytest.mark.parametrize(
    ("name", "expected"),
    [("analytic", 11.08), ("optimal-aloha", 11.59), ("ata", 12.5), ("aloha", 13.15)],
)
def test_default_scenario(name, expected):
    assert evaluate(name, slots=2_000_000).objective == pytest.approx(expected, rel=0.004)


def test_the_seed_decides_the_result():
    first, again, other = (evaluate("ata", seed=seed) for seed in (1, 1, 2))
    assert first == again
    assert first.objective != other.objective


def test_percentiles_and_peak_match_the_exact_distribution():
    result = evaluate("markov:r=0.1,s=0.8", slots=1_000_000, age_limit=12)
    rates = theory.means_and_variances(Scenario(), 0.1, 0.8)[::2]
    exact = theory.age_distribution(Scenario(), 0.1, 0.8, 500)
    for kind, probabilities, rate in zip(("active", "passive"), exact, rates, strict=True):
        row, below = result.to_dict(), probabilities.cumsum()
        assert row[f"{kind}_p95"] == pytest.approx(1 + np.argmax(below >= 0.95), abs=1)
        assert row[f"{kind}_p99"] == pytest.approx(1 + np.argmax(below >= 0.99), abs=1)
        assert row[f"{kind}_exceed"] == pytest.approx(1 - below[11], rel=0.02)
        assert row[f"{kind}_peak"] == pytest.approx(1 / rate, rel=0.005)


def test_memory_does_not_grow_with_slots():
    def peak(slots):
        tracemalloc.start()
        evaluate("analytic", slots=slots)
        try:
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(1000)
    assert peak(5_000_000) < 1.1 * peak(100_000)


def test_the_warmup_suits_a_large_cluster():
    result = evaluate("analytic", Scenario(5000, 1, z=2), runs=30, slots=20_000)
    assert result.converged
    assert standard_errors_off(result, result.exact) < 4.5


@pytest.mark.parametrize(
    ("policy", "scenario", "exact"),
    [
        ("markov:r=1,s=0", Scenario(), None),
        ("markov:r=0,s=1", Scenario(), None),
        ("markov:r=1,s=1", Scenario(2, 1), None),
        ("ata", Scenario(4, 1), None),
        ("aloha", Scenario(7, 50), 0.5 * (7 / 6) ** 350),
        ("markov:r=1e-12,s=1e-7", Scenario(w=0), 1401),
        ("threshold-aloha:threshold=200,p=0.15", Scenario(100, 1, 1), None),
        (TablePolicy([0] * 14 + [0.3] * 20 + [0.99], "ack"), Scenario(), None),
    ],
)
def test_starvation_is_not_converged_and_not_ranked(policy, scenario, exact):
    result = evaluate(policy, scenario)
    assert (result.converged, result.ratio) == (False, None)
    assert result.note
    assert result.exact == (exact and pytest.approx(exact, rel=1e-3))


def test_a_jam_late_in_one_run_is_noticed():
    class JamsLate(Policy):
        feedback = "central"

        def reset(self, scenario, size, rng):
            self.slot = 0

        def act(self, view, rng):
            self.slot += 1
            sending = rng.random(view.age.shape) < 0.1
            sending[0, 0] |= self.slot > 9000
            return sending

    assert evaluate(JamsLate(), slots=9000, warmup=0).converged
    assert not evaluate(JamsLate(), slots=10_000, warmup=0).converged


def test_an_age_of_weight_zero_may_starve():
    assert evaluate("aloha", Scenario(7, 50, w=1), slots=10_000).converged
    silent = evaluate("markov:r=0,s=1", Scenario(w=0, z=8))
    assert (silent.converged, silent.objective, silent.exact) == (True, pytest.approx(1), 1)


def test_analytic_says_when_its_theorem_gives_no_guarantee():
    assert "no guarantee" in evaluate("analytic", Scenario(7, 3), slots=1000).note
    assert not evaluate("analytic", Scenario(7, 2), slots=1000).note


def test_one_run_gives_no_interval():
    assert evaluate("aloha", runs=1).to_dict()["ci95"] == [None, None]
