from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from independent import PANELS, VALUES
from scenarios import UNEQUAL

from aoi_gym import Policy, Scenario, TablePolicy, evaluate, lower_bound, make_policy
from aoi_gym.baselines.largest_gain import _whittle_index
from aoi_gym.catalog.built_in import BUILT_IN
from aoi_gym.model.randomness import Stream
from aoi_gym.scoring import simulation
from aoi_gym.tuning import search
from aoi_gym.tuning.tunable import heading, shipped_choices

KNOWN_RATIOS = {
    "wait-and-go": (0.851, 0.763, 0.786, 0.628),
    "jittered-frame": (0.818, 0.662, 0.766, 0.558),
    "threshold-aloha": (0.687, 0.357, 0.661, 0.318),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", KNOWN_RATIOS)
def test_tuned_rules_come_within_one_percent_of_the_known_best(name):
    for (clusters, z), known in zip(PANELS, KNOWN_RATIOS[name], strict=True):
        result = evaluate(name, Scenario(7, clusters, 0.5, z), runs=400, slots=20_000)
        assert result.ratio < 1.01 * known


@pytest.mark.parametrize("name", ["threshold-aloha", "sticky-slot", "max-age"])
def test_the_shipped_settings_are_what_the_tuner_finds(name):
    """`python -m aoi_gym.maintenance.retune` mends a failure."""
    shipped = shipped_choices()[heading(Scenario())][BUILT_IN[name].__name__]
    assert BUILT_IN[name].search(Scenario())._asdict() == shipped


def test_tuning_never_uses_the_scoring_stream(monkeypatch):
    streams, generator = set(), simulation.generator
    monkeypatch.setattr(simulation, "generator", lambda s, *a: streams.add(s) or generator(s, *a))
    make_policy("wait-and-go:H=5").search(Scenario(3))
    assert streams == {Stream.TUNING}


@pytest.mark.slow
@pytest.mark.parametrize("name", KNOWN_RATIOS)
@pytest.mark.parametrize("scenario", [Scenario(2, 1, 1), Scenario(300, 2, 0.8, 2, 0.1)], ids=str)
def test_tuning_works_at_other_sizes(name, scenario):
    result = evaluate(name, scenario, slots=300_000)
    assert result.converged
    assert result.ratio < 1.1 if scenario.cluster_size == 2 else result.ratio < 0.85


@pytest.mark.parametrize(
    "name",
    [
        "wait-and-go",
        "threshold-aloha",
        "schedule",
        "max-age",
        "whittle",
        "analytic",
        "exact-markov",
        "optimal-aloha",
    ],
)
def test_silence_is_found_when_only_the_passive_user_counts(name):
    result = evaluate(name, Scenario(w=0, z=2), slots=10_000)
    assert (result.converged, result.objective) == (True, pytest.approx(1))


def test_given_parameters_are_kept_and_the_rest_tuned():
    result = evaluate("wait-and-go:H=5")
    assert result.params["H"] == 5
    nearby = [evaluate(f"wait-and-go:H=5,p={p}").objective for p in (0.1, 0.14, 0.18, 0.25)]
    assert result.objective < 1.005 * min(nearby)


def test_threshold_aloha_meets_yavascan_and_uysals_limit():
    policy = f"threshold-aloha:threshold={2.17 * 500},p={4.43 / 500}"
    result = evaluate(policy, Scenario(500, 1, w=1), 4)
    assert result.converged
    assert result.objective / 500 == pytest.approx(1.43, abs=0.015)


@pytest.mark.slow
def test_tuned_threshold_aloha_recovers_from_a_jam_in_a_large_cluster():
    scenario = Scenario(500, 1, w=1)
    policy = make_policy("threshold-aloha").for_scenario(scenario).policy
    after = simulation.simulate(
        policy, scenario, 10, 100_000, 0, Stream.SCORING, 200_000, jammed=True
    )
    assert after.costs(scenario).max() < 1.5 * 500


@pytest.mark.parametrize(
    ("size", "wait", "probability"), [(4, 8, 1), (5, 11, 0.938), (7, 15, 0.67), (15, 33, 0.31267)]
)
def test_ata_waits_until_k_exceeds_its_threshold(size, wait, probability):
    table = make_policy("ata").for_scenario(Scenario(size)).policy.probabilities
    assert table == pytest.approx([0] * wait + [probability], abs=1e-5)


@pytest.mark.parametrize("case", VALUES["lower_bound"])
def test_the_schedule_meets_the_bound(case):
    result = evaluate("schedule", Scenario(7, 3, case["w"], case["z"]), slots=20_000)
    assert result.exact == pytest.approx(case["bound"], rel=1e-12)
    assert result.objective == pytest.approx(case["bound"], rel=1e-3)


@pytest.mark.parametrize("policy", ["schedule", "schedule:idle=0.37"])
def test_the_schedules_exact_value_with_erasures(policy):
    result = evaluate(policy, Scenario(5, 2, 0.4, 2, 0.3), slots=500_000)
    assert result.objective == pytest.approx(result.exact, abs=2 * np.ptp(result.ci95) / 2)


probability = st.floats(0, 1)
any_policy = st.one_of(
    st.builds(
        TablePolicy,
        st.lists(probability, min_size=1, max_size=20),
        st.sampled_from(["none", "ack"]),
    ),
    st.builds("schedule:idle={}".format, probability),
    st.builds("threshold-aloha:threshold={},p={}".format, st.integers(1, 30), probability),
    st.builds(
        "jittered-frame:length={},window={},drift={}".format,
        st.floats(1, 30),
        probability,
        probability,
    ),
)


@given(
    any_policy,
    st.integers(2, 8),
    st.integers(1, 3),
    probability,
    st.integers(1, 4),
    st.floats(0, 0.5),
)
def test_no_converged_policy_is_below_the_bound(policy, size, clusters, w, z, erasure):
    scenario = Scenario(size, clusters, w, z, erasure)
    result = evaluate(policy, scenario, 10, 5000, warmup=1000)
    assert not result.converged or result.ci95[1] >= lower_bound(scenario) * (1 - 1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scenario", "by_hand"),
    [
        (Scenario(z=2, erasure=0.9), "threshold=147,p=0.286"),
        (Scenario(3, z=4, erasure=0.5), "threshold=14,p=0.5"),
    ],
    ids=str,
)
def test_tuning_keeps_up_with_hand_picked_settings_at_high_erasure_and_high_z(scenario, by_hand):
    tuned, picked = (evaluate(f"threshold-aloha:{each}", scenario, 60) for each in ("", by_hand))
    assert tuned.objective < 1.03 * picked.ci95[1]


@pytest.mark.slow
@pytest.mark.parametrize(("z", "ratio"), [(1, 0.51), (2, 0.16)])
def test_slot_keeping_leads_at_ack_with_a_finite_f(z, ratio):
    result = evaluate("slot-keeping", Scenario(z=z), runs=2000, slots=1500)
    assert result.ratio <= ratio
    assert result.params["period"] > 14 or result.params["leave"] > 0.1


def test_whittle_meets_the_bound_and_leads_the_schedule_under_erasure():
    assert evaluate("whittle").objective == pytest.approx(lower_bound(Scenario()), rel=1e-4)
    lossy = Scenario(erasure=0.5)
    whittle, oldest, schedule = (
        evaluate(name, lossy).objective for name in ("whittle", "max-age", "schedule")
    )
    assert whittle < 1.005 * oldest < 0.85 * schedule


def test_whittles_index_is_tripathi_and_modianos_sum():
    ages, success = np.arange(1.0, 400), 0.3
    tail = ((5 + ages) ** 3 * (1 - success) ** (ages - 1)).sum()
    expected = success**2 * 5 * tail - success * (ages[:5] ** 3).sum()
    assert np.polyval(_whittle_index(success, 3)[::-1], 5) == pytest.approx(expected)


def test_unequal_users_try_by_their_own_numbers():
    tilted, alike = (
        evaluate(f"wait-and-go:{each}", replace(UNEQUAL, arrival=1), slots=30_000)
        for each in ("H=4,p=0.3,tilt=1", "H=4,p=0.3")
    )
    assert (alike.params.get("tilt", 0), tilted.objective < 0.85 * alike.objective) == (0, True)


class QuickRetryByHand(Policy):
    feedback = "ack"

    def reset(self, scenario, size, rng):
        self.failed = np.zeros(size, bool)

    def act(self, view, rng):
        self.failed = np.where(view.since_attempt == 1, ~view.delivered, self.failed & ~view.fresh)
        is_due = view.gain >= np.where(view.packet_age == 0, 6, 12)
        probability = np.where(self.failed, np.where(view.packet_age == 0, 0.15 / 0.5, 0.15), 0.7)
        return is_due & (rng.random(len(probability)) < probability)


class GiveWayByHand(QuickRetryByHand):
    feedback = "sense"

    def reset(self, scenario, size, rng):
        self.failed, self.backlog = np.zeros(size, bool), np.zeros(size)

    def act(self, view, rng):
        self.failed = np.where(view.since_attempt == 1, ~view.delivered, self.failed & ~view.fresh)
        step = 1 / np.e + np.where(view.heard == 2, 1 / (np.e - 2), -1)
        self.backlog = (self.backlog * ~view.fresh + step).clip(1 / np.e, 5)
        crowd = np.maximum(self.backlog, 1)
        wait = np.where(view.packet_age == 0, 6, 12) + 3 * (crowd - 1) * ~self.failed
        return (view.gain >= wait) & (rng.random(len(crowd)) < 2 / crowd)


@pytest.mark.parametrize(
    ("name", "by_hand"),
    [
        ("quick-retry:threshold=6,stale=2,p=0.15,slip=0.3", QuickRetryByHand),
        ("give-way:threshold=6,stale=2", GiveWayByHand),
    ],
)
def test_the_retrying_rules_do_what_the_manual_says(name, by_hand):
    scenario = Scenario(5, 2, erasure=0.2, arrival=0.5)
    ours, theirs = (evaluate(each, scenario, 300, 1500, warmup=300) for each in (name, by_hand))
    assert ours.attempts == pytest.approx(theirs.attempts, rel=0.01)
    assert ours.objective == pytest.approx(theirs.objective, rel=0.01)


@pytest.mark.parametrize("name", ["quick-retry:threshold=14,p=0.2", "give-way:threshold=14"])
def test_a_retrying_rule_that_can_fill_every_slot_is_flagged(name):
    assert not evaluate(name, slots=2000).converged
    assert evaluate(name.replace("14", "15"), slots=2000).converged


def test_a_tuned_setting_is_recalled_only_for_the_same_search(monkeypatch, tmp_path):
    def tuned(name="wait-and-go:p=0.3", **scenario):
        before, plan = len(searches), make_policy(name).for_scenario(Scenario(3, **scenario))
        return plan.params, len(searches) - before

    searches, best = [], search.PatternSearch.best
    monkeypatch.setattr(search.PatternSearch, "best", lambda self: searches.append(1) or best(self))
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    params, count = tuned()
    assert (count, tuned()) == (1, (params, 0))
    (file,) = tmp_path.glob("*/*.tuning")
    file.write_bytes(file.read_bytes()[:32] + b'[{"H": 0}, ""]')
    assert tuned() == (params, 1)
    assert tuned(w=0.5 + 1e-9)[1] == tuned("wait-and-go:p=0.31")[1] == 1
    monkeypatch.setattr("aoi_gym.tuning.tunable.sources_digest", lambda _: "edited")
    assert tuned() == (params, 1)


def test_slipping_makes_a_short_threshold_safe_and_better():
    short, safe = (
        evaluate(f"quick-retry:p=0.18,threshold={each}", Scenario(7, 4, z=2), 100, 5000)
        for each in ("23,slip=0.02", 29)
    )
    assert short.converged
    assert short.objective < 0.8 * safe.objective
