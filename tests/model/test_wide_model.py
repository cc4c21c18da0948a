"""Arrivals, unequal users and `sense`, against independent values and in every view."""

import csv
import dataclasses
import json

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from hypothesis import given
from hypothesis import strategies as st
from scenarios import UNEQUAL

import aoi_gym
from aoi_gym import InputError, Policy, Scenario, evaluate, load_results, sweep
from aoi_gym.model.levels import LEVELS
from aoi_gym.model.scenario import SCENARIO_FIELDS, scenario_flags

FLAGS = scenario_flags(UNEQUAL).split()


def test_a_python_policy_without_feedback_is_shown_the_packet_that_it_will_send():
    class SendsNewPackets(Policy):
        def act(self, view, rng):
            return (view.packet_age == 0) & (view.weight > 1)

    result = evaluate(
        SendsNewPackets(), Scenario(2, 1, 1, arrival=0.2, weights=(2, 1)), 50, 1000, warmup=50
    )
    assert result.classes[0]["mean_age"] == pytest.approx(5, rel=0.04)


def test_wait_and_go_waits_for_a_packet_newer_than_the_last_that_it_sent():
    result = evaluate("wait-and-go:H=4,p=1", Scenario(2, 1, arrival=0.25))
    assert result.attempts == pytest.approx(2 / (4 + 4), rel=0.01)


#: Changes to a network's state, by the first level that may see each.
SECRETS = {
    "ack": lambda state: state.age[:1].__iadd__(3),
    "sense": lambda state: state.clusters["heard"][:1].fill(2),
    "central": lambda state: (
        state.age[1:].__iadd__(3),
        state.envs["passive_age"].fill(9),
        state.clusters["heard"][1:].fill(1),
    ),
}


@pytest.mark.parametrize("level", ["none", "ack", "sense"])
@pytest.mark.parametrize("secret", SECRETS)
def test_a_user_is_given_nothing_from_above_its_level(level, secret):
    class Spy(Policy):
        feedback, memoryless = level, True

        def act(self, view, rng):
            known = {name: x for name, x in vars(view).items() if name != "scenario"}
            views.append(
                {name: x[view.since_attempt.argmax()].tolist() for name, x in known.items()}
            )
            return np.zeros(len(view.fresh), bool)

    def given_to_user_zero(change):
        env = gym.make("AoI/User-v0", feedback=level, **vars(UNEQUAL)).unwrapped
        env.reset(seed=0)
        env.simulator.channel.state.since_attempt[0] = 777  # to find its row
        act = aoi_gym.policy_actor(Spy(), env)
        act()
        change(env.simulator.channel.state)
        act()
        return env.simulator.observe().tolist(), views[-1]

    views = []
    same = [
        a == b
        for a, b in zip(given_to_user_zero(id), given_to_user_zero(SECRETS[secret]), strict=True)
    ]
    assert same == [not LEVELS[level].covers(LEVELS[secret])] * 2
    assert views[-1].keys() == set(LEVELS[level].knows)


@pytest.mark.parametrize("name", ["Channel", "Scheduler", "User", "Markov"])
def test_vector_rewards_keep_mo_gymnasiums_contract(name):
    env, plain = (
        gym.make(f"AoI/{name}-v0", reward=kind, **vars(UNEQUAL)) for kind in ("vector", "cost")
    )
    linear = gym.wrappers.TransformReward(env, lambda reward: float(reward @ [0.7, 0.3]))
    with pytest.warns(UserWarning, match="different from the unwrapped"):
        check_env(linear, skip_render_check=True, skip_close_check=True)
    action = env.action_space.sample()
    reward, cost = ((each.reset(seed=1), each.step(action)[1])[1] for each in (env, plain))
    assert (reward in env.unwrapped.reward_space, env.unwrapped.reward_dim) == (True, 2)
    assert reward @ [0.7, 0.3] == pytest.approx(cost)
    with pytest.raises(InputError, match="one number as the reward"):
        aoi_gym.make_sb3_env(f"AoI/{name}-v0", reward="vector")


def test_the_picture_shows_arrivals_and_stale_deliveries():
    env = gym.make(
        "AoI/Channel-v0", cluster_size=2, n_clusters=1, arrival=(1e-9, 1), render_mode="ansi"
    )
    env.reset(seed=0)
    for _ in range(3):
        env.step([1, 0])
    assert [line.split()[2] for line in env.render().splitlines() if "user" in line] == [
        "Dss",
        "+++",
    ]


@pytest.mark.parametrize(
    "spelling", [[4, 1], (8, 8, 2, 2), np.array([0.4, 0.1]), " 4 / 4/1 /1", [1.6, 0.4]]
)
def test_any_spelling_of_a_list_is_the_same_scenario(spelling):
    scenario = dataclasses.replace(UNEQUAL, weights=spelling)
    assert scenario == UNEQUAL == Scenario(**vars(scenario))
    assert scenario.users.weight.tolist() == [1.6, 1.6, 0.4, 0.4]
    assert Scenario(4, erasure=[0.2] * 4, weights=[3, 3]) == Scenario(4, erasure=0.2)


@given(st.lists(st.floats(1e-6, 1e6), min_size=3, max_size=3))
def test_weights_survive_the_command_line_and_json(weights):
    scenario = Scenario(3, weights=weights)
    assert Scenario(**json.loads(json.dumps(vars(scenario)))) == scenario
    typed = scenario_flags(scenario).partition("--weights ")[2]
    assert Scenario(3, weights=typed or 1) == scenario


@pytest.mark.parametrize("name", ["erasure", "arrival", "weights"])
@pytest.mark.parametrize(
    "wrong", [[0.1] * 3, [], [0.1, -0.1], [0.1, np.nan], "0.1,0.2", "0.1/", [[0.1, 0.2]], {0.1}]
)
def test_wrong_lists_are_refused_by_name(name, wrong):
    with pytest.raises(InputError, match=name):
        Scenario(4, **{name: wrong})


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("bench -N 4 --erasure 1/3", "not as a fraction"),
        ("bench -N 4 --weights 0/0", "each value of weights"),
        ("bench -N 4 --weights 4,4,1,1", "with slashes"),
        ("bench --arrival 0", "arrival must be a number above 0"),
        ("bench --arrival 0,5", "Did you mean 0.5?"),
        ("solve -N 4 --arrival 0.4,0.1", "a list with slashes"),
        ("reproduce --arrival 0.5 --out x", "use bench"),
    ],
)
def test_wrong_flags(cli, arguments, message):
    assert message in cli(*arguments.split(), status=2).stderr


def test_lists_go_through_every_command_and_file(cli, cli_json, tmp_path):
    flags = [
        "bench",
        *FLAGS,
        "-p",
        "analytic,whittle",
        "--slots",
        2000,
        "--jobs",
        1,
        "--out",
        tmp_path,
    ]
    rows = cli_json(*flags)["results"]
    assert Scenario(**{name: rows[0][name] for name in SCENARIO_FIELDS}) == UNEQUAL
    assert (
        rows
        == load_results(tmp_path)
        == sweep(["analytic", "whittle"], slots=2000, jobs=1, **vars(UNEQUAL))
    )
    line = next(csv.DictReader((tmp_path / "results.csv").read_text().splitlines()))
    assert (json.loads(line["weights"]), json.loads(line["classes"])) == (
        [1.6, 0.4],
        rows[0]["classes"],
    )
    solution = cli_json("solve", *FLAGS)
    assert (solution["paper"]["exact_objective"], solution["alpha"]) == (rows[0]["exact"], None)
    cli("render", *FLAGS, "-p", "whittle", "--slots", 1, "--out", tmp_path)


OTHER_VALUES = {
    "cluster_size": 14,
    "n_clusters": 3,
    "w": 0.51,
    "z": 3,
    "erasure": 0.1,
    "arrival": 0.5,
    "weights": [range(1, 8)],
    "churn": 0.01,
    "burst": 0.5,
    "capacity": 2,
    "price": 3,
    "penalty": "log",
    "extension": "battery",
    "smallest": 2,
    "resize": 0.01,
}


@pytest.mark.parametrize("name", SCENARIO_FIELDS)
def test_every_field_has_its_own_score_file_and_shipped_policy(name, tmp_path):
    """A new field fails here until it has a value above, and changes what is scored."""
    quick = {"slots": 500, "jobs": 1, "out": tmp_path}
    quick |= {"resize": {"smallest": 3}, "burst": {"erasure": 0.2}}.get(name, {})
    usual, (other,) = sweep("ata", **quick), sweep("ata", **quick, **{name: OTHER_VALUES[name]})
    assert other["objective"] != usual[0]["objective"]
    assert len(load_results(tmp_path)) == 2
    with pytest.raises(InputError, match="no ppo-markov is shipped"):
        evaluate("ppo-markov", Scenario(**{field: other[field] for field in SCENARIO_FIELDS}))
