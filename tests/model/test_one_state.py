"""Every path plays the one state. The fields and the facts are found by introspection."""

from dataclasses import replace

import numpy as np
import pytest

import aoi_gym
from aoi_gym import Policy, Scenario, evaluate
from aoi_gym.model.channel import Channel
from aoi_gym.model.levels import SENSE
from aoi_gym.model.scenario import SCENARIO_FIELDS
from aoi_gym.model.state import LEVEL_OF_FACT, USER_STATE
from aoi_gym.observations.feature_lists import ObservationSettings
from aoi_gym.observations.features import AS_IS, Feature
from aoi_gym.observations.users import UserObservation, user_recipe
from aoi_gym.policies.runner import staggered_runner

BUSY = Scenario(4, 2, 0.6, 2, (0.3, 0), (0.9, 0.4), (2, 1), 0.05, 0.5, 2, 1.0, "log", None, 2, 0.02)
BUSY = replace(BUSY, extension="battery:harvest=0.3")
FACTS = [name for name in SENSE.knows_in(BUSY) if name != "gaps"]


def twins(fact):
    """One protocol that needs no luck, as a rule and as a `Policy`."""
    scope = {}
    exec(f"def decide(user): return (user.{fact} * 4 + user.since_attempt) % 5 < 2", scope)

    class Twin(Policy):
        feedback = "sense"

        def act(self, view, rng):
            return scope["decide"](view)

    return aoi_gym.rule(feedback="sense")(scope["decide"]), Twin()


def played(policy, scenario):
    channel = Channel.started(scenario, np.arange(3, dtype=np.uint64))
    runner = staggered_runner(policy.plan(scenario).policy, channel, np.random.default_rng(0))
    for _ in range(700):
        channel.step(runner.decide(channel))
    return [channel.by_user(name).tolist() for name in USER_STATE]


def test_the_busy_scenario_has_every_field():
    assert [name for name in SCENARIO_FIELDS if vars(BUSY)[name] == vars(Scenario())[name]] == [
        "n_clusters"
    ]


@pytest.mark.parametrize("fact", FACTS)
def test_a_rule_and_its_twin_play_the_same_on_each_fact(fact):
    as_rule, as_python = twins(fact)
    assert played(as_rule, BUSY) == played(as_python, BUSY)


@pytest.mark.parametrize("feedback", ["none", "ack"])
def test_a_rule_and_its_twin_score_the_same_under_each_field(feedback):
    def decide(user):
        return 0.1 + 0.6 * (user.since_attempt > 2) * (user.packet_age < 2)

    class Twin(Policy):
        def act(self, view, rng):
            return rng.random(len(view.fresh)) < decide(view)

    Twin.feedback, plain = feedback, Scenario(4, erasure=0.2)
    for name in SCENARIO_FIELDS:
        scenario = replace(plain, **{name: vars(BUSY)[name]})
        one, other = (
            evaluate(each, scenario, 150, 200, warmup=100)
            for each in (aoi_gym.rule(feedback=feedback)(decide), Twin())
        )
        assert abs(one.objective - other.objective) < np.ptp(one.ci95) + np.ptp(other.ci95), name


@pytest.mark.parametrize("fact", [name for name in FACTS if name not in ("fresh", "charge")])
def test_each_facts_feature_equals_it(fact):
    channel, rng = Channel.started(BUSY, np.arange(3, dtype=np.uint64)), np.random.default_rng(0)
    observation = UserObservation(BUSY, ObservationSettings(SENSE))
    observation.recipe = user_recipe([Feature(fact, AS_IS)], observation.settings, BUSY)
    for _ in range(20):
        channel.step(rng.random(24) < 0.4)
        seen = observation.of_state(channel.state, observation.new_memory(24))[:, 0]
        assert seen == pytest.approx(channel.by_user(fact) * channel.by_user("present") * 1.0)


def test_a_newcomer_keeps_only_what_it_inherits():
    channel = Channel.started(
        replace(BUSY, churn=0.999999, extension=None, smallest=None), np.zeros(1, np.uint64)
    )
    drawn = ("age", "since_attempt", "gaps")
    forgotten = [name for name, own in USER_STATE.items() if not (own.inherits or name in drawn)]
    for name in forgotten:
        channel.by_user(name)[:] = not USER_STATE[name].start
    channel.begin_slot()
    assert all((channel.by_user(name) == USER_STATE[name].start).all() for name in forgotten)
    assert set(LEVEL_OF_FACT) >= {"delivered", "fresh"} <= set(forgotten)
