"""Ordinary Python in a rule works, and what would differ from Python is refused with its line."""

import dataclasses
import functools
import importlib
import math
import os
import random
import sys
import time
from typing import NamedTuple

import gymnasium as gym
import numba
import numpy as np
import pytest

from aoi_gym import InputError, evaluate, rule, sweep

QUICK = {"runs": 2, "slots": 400, "warmup": 0}
TENTHS = [0, 0.1]
SETTINGS = {"p": 0.1}


@dataclasses.dataclass
class Config:
    p: float = 0.1


class Pair(NamedTuple):
    low: float
    high: float


CONFIG, PAIR = Config(), Pair(0.05, 0.1)


def pick(k, *, high=0.1, low=0.05):
    return high if k > 0 else low


@functools.cache
def share(parts):
    return 1 / parts


@numba.njit
def look_up(table, place):
    return table[place]


def numpy_on_scalars(user):
    k = user.since_attempt
    clipped = np.clip(k / 2, 0.0, 0.1) * np.clip(k, a_min=None, a_max=1) * np.heaviside(k, 0)
    return np.where(k > 0, np.max([clipped, 0.0]), 0) * np.mean((1.0, 1.0)) * np.sign(k)


def constants_anywhere(user):
    listed = TENTHS[min(user.since_attempt, 1)]
    return min(listed, SETTINGS["p"], CONFIG.p, Config.p, PAIR.high)


def helpers(user, *, parts=10):
    by_keyword = pick(user.since_attempt) + pick(0, low=0.0) * pick(k=1)
    return min(by_keyword, share(parts), look_up(PAIR, 1))


def negative_powers(user):
    halvings = min(user.since_attempt, 1) + 1
    return 0.8 * 2**-halvings * 2**-1


@functools.cache
def attempts_of_a_tenth():
    return evaluate(rule(lambda user: 0.1), **QUICK).attempts


@pytest.mark.parametrize(
    "function", [numpy_on_scalars, constants_anywhere, helpers, negative_powers]
)
def test_each_way_of_writing_a_tenth_plays_as_a_tenth(function):
    assert evaluate(rule(function), **QUICK).attempts == attempts_of_a_tenth()


HELPERS = """
import numba
P = 0.1
def plain(): return P
@numba.njit
def compiled(): return P
"""
RULES = """
import aoi_gym, installed_helpers
from installed_helpers import compiled
SHARE = 1.0
@aoi_gym.rule
def aloha(user):
    return SHARE * (installed_helpers.P + installed_helpers.plain() + compiled()) / 3
"""


def test_a_changed_constant_counts_in_an_installed_package_on_workers_and_when_resumed(
    tmp_path, monkeypatch
):
    (folder := tmp_path / "site-packages").mkdir()
    (folder / "installed_helpers.py").write_text(HELPERS)
    (folder / "installed_rules.py").write_text(RULES)
    monkeypatch.syspath_prepend(folder)
    module = importlib.import_module("installed_rules")
    try:
        saved = {"slots": 5000, "out": tmp_path / "out"}
        (first,) = sweep(module.aloha, **saved)
        module.installed_helpers.P, module.SHARE = 0.2, 0.25
        with pytest.warns(UserWarning, match="changed since"):
            rows = sweep(module.aloha, w=[0.5, 1], jobs=2, **saved)
    finally:
        del sys.modules["installed_rules"], sys.modules["installed_helpers"]
    attempts = [row["attempts"] for row in (first, *rows)]
    assert attempts == pytest.approx([0.7, 0.35, 0.35], rel=0.02)


def test_a_rule_that_reads_w_in_a_helper_is_simulated_for_each_w():
    def probability(user, k):
        return 0.2 * user.w * (k > 0)

    rows = sweep(rule(lambda user: probability(user, user.since_attempt)), w=[0.5, 1], jobs=1)
    assert [row["attempts"] for row in rows] == pytest.approx([0.7, 1.4], rel=0.01)


def drawing_from(coin):
    def rarely(user):
        return coin() < 0.1 if user.since_attempt > 10**6 else 0.1  # here

    return rarely


def toss(coin=random.random):
    return coin()  # here


COINS = (np.random.rand,)


def from_a_tuple(user):
    return COINS[0]() < 0.1  # here


@pytest.mark.parametrize(
    "function",
    [
        drawing_from(np.random.rand),
        drawing_from(random.random),
        drawing_from(np.random.default_rng(0).random),
        drawing_from(time.time),
        lambda user: toss() < 0.1,
        from_a_tuple,
    ],
)
def test_other_randomness_is_refused_however_it_is_reached(function):
    with pytest.raises(InputError, match=r"use user\.draw\n.*# here$"):
        evaluate(rule(function), **QUICK)


def rare_overflow(user):
    user.memory[0] += 1
    if user.memory[0] == 333:
        return 0.1 * (user.n_users**20 > 0)  # here
    return 0.1


def rare_fraction(user):
    user.memory[0] += 1
    return 0.1 * 2 ** (user.z - 1 - (user.memory[0] == 333))  # here


def hashes(user):
    mixed = user.since_attempt * 6364136223846793005  # here
    return mixed % 10 == 0


def shifts(user):
    return 0.01 + 0.1 / (1 << user.since_attempt)  # here


def takes_a_logarithm_of_zero(user):
    return 0.1 if math.log(user.since_attempt - 1) < 5 else 0.2  # here


@numba.njit
def past_the_end(place):
    return LIMITS[place]  # here


LIMITS = np.array([0.1, 0.1])


def asks_the_system(user):
    return os.getpid() > 0  # here


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (rare_overflow, "does not fit in 64 bits"),
        (rare_fraction, "write the base as a float"),
        (hashes, "does not fit in 64 bits"),
        (shifts, "does not fit in 64 bits"),
        (takes_a_logarithm_of_zero, "no finite, real number"),
        (lambda user: past_the_end(user.since_attempt), "indexes past the end"),
        (asks_the_system, "uses getpid"),
    ],
)
def test_what_would_differ_from_python_is_refused_with_its_line(function, message):
    with pytest.raises(InputError, match=f"{message}.*\n.*# here$"):
        evaluate(rule(memory=1)(function), **QUICK)


def unset_when_old(user):
    if user.age < 50_000:
        share = 0.1
    return share  # here


def unset_late(user):
    user.memory[0] += 1
    if user.memory[0] < 30_000:
        share = 0.1
    return 0.05 + share / 2  # here


def inverts_a_truth_value_in_a_jam(user):
    if user.since_attempt == 1:
        user.memory[0] = 0 if user.delivered else user.memory[0] + 1
    if user.memory[0] > 40:
        return 0.1 + 0.01 * ~user.fresh  # here
    return 0.1


def adds_numpys_truth_values(user):
    user.memory[0] = (user.memory[0] >= 0) + (user.memory[0] < 9)  # here
    return 0.1


@pytest.mark.filterwarnings("ignore:Bitwise inversion")
@pytest.mark.parametrize(
    ("function", "message"),
    [
        (unset_when_old, "raises UnboundLocalError in Python"),
        (unset_late, "raises UnboundLocalError in Python"),
        (inverts_a_truth_value_in_a_jam, "returns 0.09 in Python, but 0.11 when compiled"),
        (adds_numpys_truth_values, r"leaves 1 in user.memory\[0\] in Python, but 2"),
    ],
)
def test_a_difference_is_found_in_old_late_and_jammed_users(function, message):
    with pytest.raises(InputError, match=f"{message}.*\n.*# here$"):
        evaluate(rule(feedback="ack", memory=1)(function), runs=2, slots=40_000)


def test_an_error_that_only_a_user_too_old_to_occur_would_meet_is_no_refusal():
    @rule(feedback="ack")
    def steep(user):
        return min(user.age**5 / 10**5, 0.1)

    assert evaluate(steep, **QUICK).attempts > 0


def test_a_rule_is_compared_before_it_plays_in_an_environment():
    with pytest.raises(InputError, match="UnboundLocalError"):
        gym.make("AoI/User-v0", peers=rule(feedback="ack")(unset_when_old))
