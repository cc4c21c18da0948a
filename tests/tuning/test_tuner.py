"""The tuner finds what a smooth search would step over, or says why it did not take it."""

import re

import pytest

from aoi_gym import Scenario, evaluate, rule, suite


def test_the_one_good_whole_number_of_a_wide_range_is_found_and_the_rest_tuned_for_it():
    @rule
    def picky(user, code=(2, 48), p=(0.01, 0.9)):
        return p if code == 37 else 0.3 + p / 100 + code / 10_000

    result = evaluate(picky, Scenario(4, 2))
    assert result.params["code"] == 37
    assert result.objective < 1.02 * evaluate("optimal-aloha", Scenario(4, 2)).exact


@pytest.mark.slow
def test_a_period_that_is_slow_to_settle_is_not_passed_over():
    scenario = Scenario(20, 1, 0.8, arrival=0.04)
    method = {"runs": 64, "slots": 4000, "warmup": 30_000}
    tuned = evaluate("slot-keeping", scenario, **method)
    by_hand = evaluate("slot-keeping:period=26,leave=0", scenario, **method)
    assert (tuned.converged, by_hand.converged) == (True, True)
    assert tuned.objective < 1.02 * by_hand.objective


def test_a_setting_that_settles_too_seldom_is_named_in_the_note():
    @rule(feedback="ack")
    def keeps(user, period=(7, 16)):
        return 1.0 if user.age == period else 0.12 * (user.age > period)

    scenario = Scenario(10, 1, 1)
    result = evaluate(keeps, scenario)
    assert result.converged
    assert re.search("passed over period=1[01]: its F is .* lower in runs that settle", result.note)
    assert result.objective == pytest.approx((result.params["period"] + 1) / 2, rel=0.02)


@pytest.mark.slow
def test_a_period_that_rare_large_sizes_would_fill_is_passed_over():
    task = suite.task("sense/paper", version="open")
    tuned, by_hand = (task.evaluate(each) for each in ("give-way", "give-way:threshold=19"))
    assert tuned.objective < 1.05 * by_hand.objective
