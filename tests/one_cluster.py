"""Scores in one cluster with no passive user, where the textbook answers hold."""

from aoi_gym import Scenario, evaluate


def mean_age(policy, size, slots=100_000, runs=None, **fields):
    return evaluate(policy, Scenario(size, 1, w=1, **fields), runs=runs, slots=slots)


def assert_close(result, expected):
    low, high = result.ci95
    assert high - low < 0.03 * expected
    assert abs(result.objective - expected) <= high - low + 1e-9
