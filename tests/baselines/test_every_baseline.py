"""What holds for every built-in policy."""

import inspect
import runpy
from dataclasses import replace

import pytest
from scenarios import BUSY

from aoi_gym import Range, Scenario, evaluate, make_policy
from aoi_gym.catalog.built_in import BUILT_IN, DEFAULT_POLICIES
from aoi_gym.rules.rule import Rule

RULES = {name: each for name, each in BUILT_IN.items() if isinstance(each, Rule)}


def with_middling_values(rule, scenario):
    ranges = {name: x for name, x in rule.settings(scenario).items() if isinstance(x, Range)}
    return {name: x.values[len(x.values) // 2] for name, x in ranges.items()}


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(x, marks=[pytest.mark.slow] * (x not in ("sticky-slot", "musical-chairs")))
        for x in RULES
    ],
)
def test_a_rule_can_be_copied_out_of_its_file_and_then_behaves_as_its_python(name, tmp_path):
    """A copy is a user's rule, which scoring compares with its Python."""
    (copied := tmp_path / "mine.py").write_text(
        inspect.getsource(inspect.getmodule(RULES[name].function)), "utf-8"
    )
    copy, scenario = (
        runpy.run_path(str(copied))[RULES[name].__name__],
        replace(BUSY, extension="multichannel"),
    )
    values = with_middling_values(copy, scenario)
    spelt = ",".join(f"{key}={value}" for key, value in values.items())
    by_name, imported, theirs = (
        evaluate(x, scenario, 2, 500, warmup=9)
        for x in (f"{name}:{spelt}", RULES[name](**values), copy(**values))
    )
    assert by_name == imported
    assert by_name.objective == theirs.objective


def test_by_name_or_by_import_a_rule_is_tuned_alike():
    assert evaluate("sticky-slot", slots=500) == evaluate(BUILT_IN["sticky-slot"], slots=500)


@pytest.mark.parametrize("name", ["schedule", "max-age:idle_after=3", "max-weight:idle_after=3"])
def test_a_controller_that_always_serves_says_that_it_ignores_a_price(name):
    assert evaluate(name, Scenario(4, 1, w=1, price=2000), 2, 200).note == "it ignores price"


def test_the_default_rows_are_few_and_have_a_network_at_each_level():
    levels = {make_policy(name).feedback for name in DEFAULT_POLICIES if name.startswith("ppo")}
    assert (len(DEFAULT_POLICIES), len(levels), "sticky-slot" in DEFAULT_POLICIES) == (15, 4, True)


FOUR_CHANNELS = Scenario(
    16, 1, w=1, churn=1 / 1600, extension="multichannel:quality=0.95/0.8/0.5/0.2"
)


def test_musical_chairs_keeps_a_slot_and_a_channel_and_prefers_the_good_ones():
    result = evaluate("musical-chairs:period=8,patience=5", FOUR_CHANNELS, 20, 20_000)
    assert result.objective < 7.5  # the best threshold rule has 10.8
    assert result.throughput / result.attempts > 0.65  # the mean quality is 0.61


@pytest.mark.slow
def test_tuned_musical_chairs_is_below_its_target():
    assert evaluate("musical-chairs", FOUR_CHANNELS).objective < 6.9


def test_mista_matches_an_independent_simulation():
    result = evaluate(
        "mista:threshold=159,p=0.08,early=0.375",
        Scenario(100, 1, w=1, extension="mini-slots:window=2"),
        10,
        50_000,
    )
    assert result.objective == pytest.approx(99.705, rel=0.01)


def test_under_fresh_csma_the_oldest_user_mostly_wins():
    scenario = Scenario(10, 1, w=1, extension="mini-slots:window=64")
    result = evaluate("fresh-csma:top=12,spread=3,slope=20", scenario, 10, 5000)
    assert 5.5 <= result.objective < 7  # taking turns has 5.5, and a uniform choice over 10
