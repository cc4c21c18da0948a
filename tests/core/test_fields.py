"""Churn, bursty links, capacity, a price, penalties and one user, against known answers."""

import math

import gymnasium as gym
import numpy as np
import pytest
from scipy.stats import binom

import aoi_gym
from aoi_gym import InputError, Policy, Scenario, evaluate, rule


def mean_age(policy, size, slots=100_000, **fields):
    return evaluate(policy, Scenario(size, 1, w=1, **fields), slots=slots)


def assert_close(result, expected):
    low, high = result.ci95
    assert high - low < 0.03 * expected
    assert abs(result.objective - expected) <= high - low + 1e-9


def test_a_bad_spell_holds_up_a_user_whose_turn_comes_in_every_slot():
    @rule
    def first_only(user):
        return user.weight > 1

    result = mean_age(first_only, 2, erasure=0.5, burst=0.8, weights=(2, 1))
    assert result.classes[0]["mean_age"] == pytest.approx(6, rel=0.02)
