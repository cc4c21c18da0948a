"""The protocols of the MAC literature, against what theory says of them."""

import pytest
from one_cluster import assert_close, mean_age

from aoi_gym import InputError, Scenario, evaluate, make_policy

SLOT_HOLDERS = [
    "sticky-slot:period={},patience=2",
    "l-mac:period={},beta=0.7",
    "aloha-q:frame={},rate=0.2",
    "zero-collision:period={},patience=2,p=0.5",
]


def test_aloha_takes_a_probability():
    assert_close(mean_age("aloha:p=0.2", 3), 1 / (0.2 * 0.8**2))
    assert evaluate("aloha", slots=100).params == {"p": 1 / 7}
    with pytest.raises(InputError, match="p must be a number at least 0 and at most 1"):
        make_policy("aloha:p=2")


def test_backoff_waits_a_uniform_time():
    assert_close(mean_age("backoff:window=10,doublings=3", 1), (10 + 2) / 3)


def test_backoff_doubles_its_window_up_to_the_limit():
    shares_and_windows = [(0.5, 4), (0.25, 8), (0.25, 16)]
    gap = sum(share * (window + 1) / 2 for share, window in shares_and_windows)
    result = mean_age("backoff:window=4,doublings=2", 1, erasure=0.5)
    assert result.attempts == pytest.approx(1 / gap, rel=0.01)


@pytest.mark.parametrize("policy", SLOT_HOLDERS)
def test_slot_holders_settle_into_tdma(policy):
    result = evaluate(policy.format(8), Scenario(5, 1, w=1), slots=4000, warmup=4000)
    assert (result.objective, result.collision_share) == (pytest.approx((8 + 1) / 2), 0)


@pytest.mark.parametrize(
    "policy",
    [
        "sticky-slot:period=6,patience=100",
        "l-mac:period=6,beta=1",
        "zero-collision:period=6,patience=100,p=0.5",
    ],
)
def test_a_patient_holder_keeps_its_slot_through_erasures(policy):
    assert_close(mean_age(policy, 1, erasure=0.3), 6 * 1.3 / (2 * 0.7) + 0.5)


def test_a_sticky_slot_is_left_after_exactly_its_patience():
    """A search then takes 1.5 slots, and the third failure in a row has probability e²(1 − e)."""
    erasure, period = 0.3, 40
    searching = erasure**2  # the share of attempts that follow two failures
    gap = (1 - searching) * period + searching * 1.5
    result = mean_age(f"sticky-slot:period={period},patience=2,search=0.001", 1, erasure=erasure)
    assert result.attempts == pytest.approx(1 / gap, rel=0.005)


def test_users_that_take_turns_never_collide():
    """A round is N waits, each geometric with mean 2 and variance 2."""
    result = mean_age("take-turns:p=0.5,quiet=30", 6)
    assert result.collision_share == 0
    assert_close(result, 6 + 1)


def test_soft_turns_grows_eager_from_its_threshold():
    """A lone user always has the turn. Its gaps are 5 or 6 slots, and one less with a `turn`."""
    assert_close(mean_age("soft-turns:threshold=4,turn=0", 1), (5 * 6 + 6 * 7) / 2 / (5 + 6))
    assert_close(mean_age("soft-turns:threshold=4,turn=0.25", 1), (4 * 5 + 5 * 6) / 2 / (4 + 5))


@pytest.mark.parametrize("policy", [*SLOT_HOLDERS, "backoff:window=1,doublings=0"])
def test_a_setting_that_can_lock_in_is_flagged(policy):
    assert "can lock into a pattern" in evaluate(policy.format(10), slots=2000).note


def test_link_aware_is_max_age_until_links_have_bursts():
    def ratio(burst):
        scenario = Scenario(z=2, erasure=0.2, burst=burst)
        names = ("link-aware:idle_after=5,power=1", "max-age:idle_after=5")
        aware, blind = (evaluate(name, scenario, slots=10_000).objective for name in names)
        return aware / blind

    assert ratio(burst=0) == pytest.approx(1)
    assert ratio(burst=0.8) < 0.7
