"""Each protocol's steps, against a trace worked out from its definition."""

import math
from types import SimpleNamespace

import numpy as np
import pytest

from aoi_gym.baselines import retrying, thinning, waiting
from aoi_gym.baselines.aloha_q import aloha_q
from aoi_gym.baselines.aloha_qt import aloha_qt
from aoi_gym.baselines.backoff import backoff
from aoi_gym.baselines.eca import eca
from aoi_gym.baselines.expected_gain import expected_gain
from aoi_gym.baselines.l_mac import l_mac
from aoi_gym.baselines.open_queue import open_queue
from aoi_gym.baselines.open_turns import open_turns
from aoi_gym.baselines.soft_turns import soft_turns
from aoi_gym.baselines.sticky_slot import sticky_slot
from aoi_gym.baselines.take_turns import take_turns
from aoi_gym.baselines.zero_collision import zero_collision
from aoi_gym.tuning.tunable import of_scenario

IDLE, DELIVERY, GARBLED = range(3)
#: What each slot was: a user's own Delivery or Failure, another's delivery, garbled or idle.
HEARD = {"D": DELIVERY, "F": GARBLED, "d": DELIVERY, "g": GARBLED, ".": IDLE}
EQUAL = {"tilt": 0.0, "_mean": 1.0}


def traced(rule, slots, draw=0.5, **parameters):
    """Its answer before each slot and after the last, and then its memory."""
    memory = of_scenario(rule.memory, None, parameters) if callable(rule.memory) else rule.memory
    user = SimpleNamespace(memory=np.zeros(memory), draw=draw, cluster_size=3, fresh=True)
    vars(user).update(since_attempt=2, gain=2, packet_age=0, delivered=False, heard=IDLE)
    vars(user).update(weight=1.0, erasure=0.0, arrival=1.0)
    answers = [rule.function(user, **parameters)]
    for slot in slots:
        user.fresh, user.delivered, user.heard = False, slot == "D", HEARD[slot]
        user.since_attempt = 1 if slot in "DF" else user.since_attempt + 1
        user.gain = 1 if slot == "D" else user.gain + 1
        answers.append(rule.function(user, **parameters))
    return pytest.approx(np.array(answers, float)), user.memory


def queued(slots, **parameters):
    usual = {"retries": 1, "patience": 12, "toss": 0.5, "rest": 0}
    return traced(open_queue, slots, **usual | parameters)


def marks(text):
    return [mark == "x" for mark in text]


def test_backoff_doubles_twice_and_starts_again_after_a_delivery():
    answers, _ = traced(backoff, ".F..F....F....D.", window=2, doublings=2)
    assert answers == marks(".x..x....x....x.x")


def test_sticky_slot_keeps_its_slot_for_two_failures_and_then_searches():
    answers, _ = traced(sticky_slot, ".D...F...F.", period=4, patience=2, search=0.5)
    assert answers == marks(".x...x...x.x")


def test_l_mac_shrinks_every_probability_by_beta_and_shares_out_the_rest():
    answers, memory = traced(l_mac, ".D..F.", period=3, beta=0.8)
    assert answers == marks(".x..x..")
    assert memory[2:5] == pytest.approx([0.1, 0.8, 0.1])
    assert traced(l_mac, ".D..F..F", period=3, beta=0.8)[1][2:5] == pytest.approx(
        [0.18, 0.64, 0.18]
    )


def test_aloha_q_moves_a_value_part_of_the_way_and_leaves_a_slot_below_zero():
    answers, memory = traced(aloha_q, ".D..D..F..F...", frame=3, rate=0.25)
    assert answers == marks(".x..x..x..x...x")
    after_three = (0.25 + 0.25 * 0.75) * 0.75 - 0.25
    assert memory[2:5] == pytest.approx([0, after_three * 0.75 - 0.25, 0])


def test_zero_collision_tries_a_slot_that_was_idle_and_then_keeps_it():
    answers, _ = traced(zero_collision, "d.dgFdgDdgF", period=3, patience=1, p=0.5)
    rare = 0.02 / 3
    assert answers == [*[rare] * 4, 0.5, *[rare] * 3, 0, 0, 1, rare]


def test_take_turns_waits_for_the_others_and_halves_after_its_patience():
    answers, _ = traced(take_turns, "..DddFF", p=0.8, quiet=2, patience=2)
    assert answers == [0, 0.8, 0.8, 0, 0, 0.8, 0.8, 0.4]


def test_soft_turns_adds_its_turn_and_holds_back_after_a_garbled_slot():
    answers, _ = traced(soft_turns, "ddg", threshold=4, turn=0.3)
    assert answers == [0, 0, 2 * 0.3, 2 * (0.25 + 0.3 - 1.9 * 0.2)]


def test_thinning_shares_the_slot_by_rivests_estimate():
    answers, _ = traced(thinning.thinning, "gg.", threshold=3, _load=0.3, **EQUAL)
    assert answers == [0, 1 / (0.6 + 1 / (math.e - 2)), 1 / 3, 1 / 2.3]


def test_quick_retry_sends_at_its_threshold_and_retries_at_random():
    settings = {"threshold": 3, "stale": 1, "p": 0.2, "slip": 0.1, **EQUAL}
    assert traced(retrying.quick_retry, ".F.D..", **settings)[0] == [0, 0.9, 0.2, 0.2, 0, 0, 0.9]


def test_give_way_waits_behind_a_backlog_unless_it_has_failed():
    settings = {"threshold": 2, "stale": 1, "_load": 0.3, **EQUAL}
    assert traced(retrying.give_way, "gF", **settings)[0] == [1, 0, 2 / 3]


def test_the_waiting_rules_count_from_an_attempt_or_from_a_delivery():
    settings = {"p": 0.4, **EQUAL}
    assert traced(waiting.wait_and_go, ".F..", H=2, **settings)[0] == [0, 0.4, 0, 0, 0.4]
    assert traced(waiting.threshold_aloha, ".FD", threshold=3, **settings)[0] == [0, 0.4, 0.4, 0]


def test_expected_gain_takes_each_attempt_to_deliver_in_part():
    answers, _ = traced(expected_gain, "..F.D", threshold=5, success=0.75, steepness=2)
    assert answers == (np.array([2, 3, 4, 2, 3, 1.75]) / 5) ** 2


def test_eca_halves_its_period_when_calm_and_doubles_it_after_two_moves():
    slots = "........D.......F.......F..F...."
    answers, _ = traced(eca, slots, patience=2, tries=2, calm=16, search=0.5, least=1, slip=0)
    assert answers == marks("........x.......x.......x..x....x")


def test_open_turns_fits_its_round_to_what_it_hears():
    answers, _ = traced(open_turns, "dDdgg..", up=0.5, down=0.25, load=0.2, p=1)
    garbled = 1 / (math.e - 2)
    assert answers == [1, 1, 0, 1, 1 / (0.4 + garbled), 0, 0, 1 / (2 * garbled - 1)]


def test_open_queue_splits_a_turn_and_keeps_its_place_in_the_next_frame():
    assert queued("FdDd...d", retries=0)[0] == [1, 0.5, 1, 0, 0, 0, 0, 0, 1]
    assert queued("FFF", retries=1, patience=3)[0] == [1, 1, 0.5, 0]


def test_open_queue_counts_deliveries_after_two_calm_frames_until_a_turn_is_vacant():
    assert queued("Dd...Dd...DdDd")[0] == marks("x....x....x.x.x")
    assert queued("Dd...Dd...DdD...D...")[0] == marks("x....x....x.x...x...x")


def test_open_queue_passes_over_a_turn_after_two_idle_slots():
    assert queued("dD.....")[0] == marks("xx.....x")


def test_open_queue_rests_for_one_slot_for_the_passive_user_and_for_strangers():
    assert queued("d.", rest=0.3)[0] == [1, 0.7, 1]
    # Each garbled turn adds about 1/500 to a share that must pass 0.03.
    assert queued("gd" * 16)[0] == [1] * 32 + [0.5]


@pytest.mark.filterwarnings("ignore:overflow")
@pytest.mark.parametrize("draw", [0.1, 0.5, 0.9])
def test_aloha_qt_moves_the_weights_of_the_slots_schedules_and_shares_out_what_they_lose(draw):
    def weights(slots, relinquish=0):
        return traced(aloha_qt, slots, draw, depth=5, relinquish=relinquish)[1][1:]

    first, first_slots = weights(""), 2 ** np.arange(6) - 1
    noise = first * 1.2 ** np.arange(6).repeat(2 ** np.arange(6)) / 0.25
    assert 0.9 < noise.min() < noise.max() <= 1
    for good in ".D":
        growth = np.log(weights(good) / first)
        assert np.flatnonzero(growth).tolist() == first_slots.tolist()
        assert 0.05 < growth.max() <= 0.2
    for bad in "dgF":
        assert weights(bad).sum() == pytest.approx(first.sum())
        assert (np.delete(weights(bad) - first, first_slots) > 0).all()
    assert weights("D", relinquish=1)[first_slots].max() < 0.04
    assert traced(aloha_qt, "", draw, depth=5, relinquish=0)[0] == [1]  # the root is the heaviest
