"""Trained actors, on each of the paths that play them."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from actors import random_policy
from recording import UNEQUAL
from scipy.special import expit

from aoi_gym import InputError, Policy, Scenario, TablePolicy, evaluate, observe
from aoi_gym.agents import load_policy
from aoi_gym.agents.scenario_range import ScenarioRange, stand_in
from aoi_gym.agents.training.validation import at_best_period, validate
from aoi_gym.model.levels import ACK
from aoi_gym.networks.user_blocks import block_program
from aoi_gym.networks.user_program import UserNetwork, probabilities_at
from aoi_gym.observations.feature_lists import ObservationSettings
from aoi_gym.observations.users import of_columns, user_recipe
from aoi_gym.policies.protocol import View
from aoi_gym.scoring.convergence import recovers_from_jam
from aoi_gym.support.seeds import Stream
from aoi_gym.theory.optimum import aloha_optimum


def assert_alike(one, other):
    assert one.attempts == pytest.approx(other.attempts, rel=0.015)
    assert one.objective == pytest.approx(
        other.objective, abs=np.ptp(one.ci95) + np.ptp(other.ci95)
    )


@pytest.mark.parametrize(
    ("kind", "history", "scenario"),
    [("none", 2, UNEQUAL), ("sense", 1, UNEQUAL), ("ack", 0, Scenario(3, 1, erasure=0.4))],
    ids=["none", "sense", "ack table"],
)
def test_an_actor_without_a_period_scores_like_its_numpy_twin(kind, history, scenario):
    class Stepped(Policy):
        def act(self, view, rng):
            return rng.random(len(view.fresh)) < policy.actor.transmit_probabilities(observe(view))

    policy, Stepped.feedback, Stepped.history = (
        random_policy(kind, scenario, history),
        kind,
        history,
    )
    stepped = evaluate(Stepped(), scenario, 200, 1000, warmup=300)
    assert_alike(evaluate(policy, scenario, 100, 1500), stepped)


@pytest.mark.parametrize(("kind", "period"), [("none", 7.3), ("ack", 9)])
def test_a_periodic_actors_table_scores_like_the_slot_loop(kind, period):
    scenario = Scenario(6, 2, z=2, erasure=0.2)
    policy = random_policy(kind, scenario, period=period, bias=0, spread=1.1)
    looped = policy.config.network(policy.actor, scenario)
    assert type(policy.plan(scenario).policy) is not UserNetwork
    assert_alike(evaluate(policy, scenario, 200, 2000), evaluate(looped, scenario, 200, 2000))


@pytest.mark.parametrize(
    ("kind", "unseen"),
    [("none", {"age", "delivered", "heard"}), ("ack", {"heard"}), ("sense", set())],
)
def test_a_periodic_actor_answers_to_its_level_and_nothing_above(kind, unseen):
    """Its program is handed every fact here, as it is in the slot loop."""

    def probabilities(**changed):
        policy.reset(UNEQUAL, 1, np.random.default_rng(0))
        policy.act(View(**known | changed), np.random.default_rng(0))
        return policy._state.probabilities[0]

    policy = random_policy(kind, UNEQUAL, period=6).plan(UNEQUAL).policy
    facts = {"since_attempt": 1, "packet_age": 0, "age": 9, "delivered": False, "heard": 0}
    facts |= {"fresh": False, "weight": 1.0, "erasure": 0.1, "arrival": 0.5}
    known = {name: np.array([x]) for name, x in facts.items()}
    known |= {"scenario": UNEQUAL, "gaps": np.zeros((1, 0), int)}
    others = {"packet_age": 2, "age": 5, "delivered": True, "heard": 2, "weight": 2.0}
    ignored = {
        name
        for name, x in others.items()
        if probabilities(**{name: np.array([x])}) == probabilities()
    }
    assert ignored == unseen


@pytest.mark.parametrize(("period", "history"), [(0, 32), (9, 32), (9, 3)])
def test_the_memo_answers_as_the_network_does_whichever_gap_differs(period, history):
    scenario, rng = Scenario(), np.random.default_rng(0)
    policy = random_policy("ack", scenario, history=history, period=period)
    program = policy.config.network(policy.actor, scenario).program(scenario)
    rows = history + 1
    gaps = np.tile(rng.integers(5, 15, history), (rows, 1)) + np.eye(rows, history, dtype=int)
    facts = {"since_attempt": np.full(rows, 9), "age": np.full(rows, 9), "gaps": gaps}
    together = probabilities_at(program, scenario, facts, {})
    apart = [
        probabilities_at(program, scenario, {name: x[[row]] for name, x in facts.items()}, {})[0]
        for row in range(rows)
    ]
    assert together.tolist() == apart
    assert len(set(apart)) == rows


def test_the_memo_tells_apart_more_states_than_it_has_rows():
    scenario, (k, older) = Scenario(50), 1 + np.indices((200, 200)).reshape(2, -1)
    policy, facts = random_policy("ack", scenario), {"since_attempt": k, "age": k + older}
    found = probabilities_at(
        policy.config.network(policy.actor, scenario).program(scenario), scenario, facts, {}
    )
    seen = of_columns(policy.config.features(scenario), ObservationSettings(ACK), scenario, facts)
    np.testing.assert_allclose(found, policy.actor.transmit_probabilities(seen), atol=1e-4)


@pytest.mark.parametrize("by_rows", [True, False])
def test_a_shortcut_adds_to_the_logit_and_is_saved(by_rows, tmp_path):
    scenario, facts = Scenario(), {"since_attempt": np.arange(1, 90), "age": np.arange(9, 98)}
    policy = random_policy("ack", scenario)
    actor = replace(policy.actor, offsets=0 * policy.actor.offsets)
    seen = of_columns(policy.config.features(scenario), ObservationSettings(ACK), scenario, facts)
    shortcut = np.float32([0.5, -1, 0.25, 2])
    wanted = expit(actor.outputs(seen)[:, 0] + seen @ shortcut)
    policy.actor = replace(actor, shortcut=shortcut)
    policy.save(tmp_path / "policy.npz")
    actor = load_policy(tmp_path).actor
    network = policy.config.network(actor, scenario)
    recipe = user_recipe(network.features, network.shown, scenario)
    program = network.row_program() if by_rows else block_program(actor, recipe, slip=0)
    np.testing.assert_allclose(actor.transmit_probabilities(seen), wanted, atol=1e-5)
    np.testing.assert_allclose(probabilities_at(program, scenario, facts, {}), wanted, atol=1e-4)


@pytest.mark.parametrize("users", [1, 17, 64, 150])
def test_blocks_of_any_length_go_through_layers_of_any_width(users):
    scenario, rng = Scenario(), np.random.default_rng(0)
    facts = {"since_attempt": rng.integers(1, 30, users), "age": rng.integers(30, 60, users)}
    policy = random_policy("ack", scenario)
    sizes = [policy.actor.layout.inputs, 7, 3, 8, 1]
    layers = [
        (np.float32(rng.normal(size=shape)), np.float32(rng.normal(size=shape[1])))
        for shape in itertools.pairwise(sizes)
    ]
    actor = replace(policy.actor, layers=layers, offsets=0 * policy.actor.offsets, relu_layers=(0,))
    network = policy.config.network(actor, scenario)
    program = block_program(actor, user_recipe(network.features, network.shown, scenario), slip=0)
    seen = of_columns(network.features, ObservationSettings(ACK), scenario, facts)
    found = probabilities_at(program, scenario, facts, {})
    np.testing.assert_allclose(found, actor.transmit_probabilities(seen), atol=1e-4)


def test_a_policy_that_jams_is_not_usable():
    assert validate(random_policy("ack", Scenario(), bias=-2, spread=0), 0).usable
    assert not validate(random_policy("ack", Scenario(), bias=5, spread=0), 0).usable


@pytest.mark.parametrize("kind", ["ack", "sense"])
def test_a_periodic_actor_cannot_stay_jammed_however_eager(kind):
    scenario = Scenario(30, 1, w=1)
    policy = random_policy(kind, scenario, period=60, bias=3, spread=0)
    assert evaluate(policy, scenario, slots=20_000).attempts < 5


@pytest.mark.parametrize(("when_old", "recovers"), [(0.25, True), (0.95, False)])
def test_a_jam_that_ordinary_runs_never_meet_is_found(when_old, recovers):
    table = TablePolicy([0] * 15 + [0.25] * 120 + [when_old], "ack").plan(Scenario()).policy
    assert recovers_from_jam(table, Scenario(), 7.6, 2000, 0, Stream.VALIDATION) == recovers


def slot_keeper(scenario, period):
    """Its one unit fires once the gain has reached the period."""
    policy = random_policy("ack", scenario, period=period, bias=2, spread=0)
    for (weights, _), (row, value) in zip(
        policy.actor.layers, [(6, 9), (0, 9), (0, 14)], strict=True
    ):
        weights[row, 0] = value
    policy.origin["steps"] = 10**6
    return policy


@pytest.mark.parametrize(("period", "is_shortening", "best"), [(19, False, 18), (12, True, 15)])
def test_the_period_moves_to_its_best_safe_rival(period, is_shortening, best):
    policy = slot_keeper(Scenario(z=2), period)
    moved, validation = at_best_period(policy, 0, is_shortening)
    assert (moved.config.period, validation.usable) == (best, True)
    assert validation.merit < 0.95 * validate(policy, 0).merit


def test_a_learned_period_that_can_fill_every_slot_is_flagged_until_it_slips():
    scenario = Scenario(7, 4, z=2)
    assert "rare TDMA schedules" in evaluate(slot_keeper(scenario, 22), scenario, slots=2000).note
    moved, validation = at_best_period(slot_keeper(scenario, 22), 0)
    assert validation.usable
    assert moved.config.slip > 0


def test_a_stand_in_poses_the_same_choice():
    large = Scenario(800, 6, 0.05, 2, 0.3)
    small = stand_in(large)
    loads = [each.cluster_size * aloha_optimum(each).r for each in (large, small)]
    assert small.cluster_size == 32
    assert loads[1] == pytest.approx(loads[0], rel=0.02)
    assert 32 * aloha_optimum(replace(large, cluster_size=32)).r < 0.7 * loads[0]


def test_a_span_holds_its_draws_and_reaches_its_ends():
    scenarios, rng = (
        ScenarioRange(Scenario(3, 1, 0.05), Scenario(40, 4, 1, 3, 0.5)),
        np.random.default_rng(0),
    )
    drawn = [scenarios.draw(rng) for _ in range(300)]
    assert all(map(scenarios.holds, drawn))
    for name, ends in scenarios.ranges.items():
        assert set(ends) <= {getattr(each, name) for each in drawn}
    outside = [Scenario(41), Scenario(arrival=0.5), Scenario(4, erasure=(0.1, 0.2))]
    assert not any(map(scenarios.holds, outside))
    with pytest.raises(InputError, match="from low to high"):
        ScenarioRange(Scenario(5), Scenario(4))
