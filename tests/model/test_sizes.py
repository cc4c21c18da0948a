"""A cluster whose size changes: against independent values, a naive loop, and what it may tell."""

import itertools
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest

import aoi_gym
from aoi_gym import Policy, Scenario, evaluate, vector_env
from aoi_gym.model.channel import Channel
from aoi_gym.model.sizes import size_probabilities

OPEN = Scenario(6, 2, w=0.6, z=2, arrival=0.7, churn=0.02, price=3, smallest=1, resize=0.1)


@pytest.mark.parametrize(
    ("policy", "scenario", "known"),
    [
        ("aloha:p=0.15", Scenario(8, 1, 1, 1, smallest=2, resize=0.02), 11.11),
        ("aloha:p=0.08", Scenario(12, 2, 0.5, 2, 0.2, smallest=1, resize=0.01), 465.6329),
        ("aloha:p=0.1", Scenario(6, 3, 0.7, 1, smallest=4, resize=0.3), 9.3542),
        ("max-age", Scenario(16, 1, 1, 1, 0.1, smallest=3, resize=0.01), 4.7028),
    ],
)
def test_independent_values_are_matched(policy, scenario, known):
    result = evaluate(policy, scenario, runs=30)
    assert (result.objective, result.converged) == (pytest.approx(known, rel=0.015), True)
    assert (result.exact, result.lower_bound, result.ratio) == (None, None, None)


def played(rate, slots=300, copies=40):
    channel, rng = (
        Channel.started(OPEN, np.arange(copies, dtype=np.uint64)),
        np.random.default_rng(0),
    )
    for _ in range(slots):
        before = {name: channel.fact(name) for name in ("age", "packet_age", "fresh")}
        wanted = rng.random(channel.shape) < rate
        yield before, wanted
        channel.step(wanted)


def test_one_who_joins_is_fresh_and_has_a_new_packet():
    for (earlier, _), (now, _) in itertools.pairwise(played(0.3)):
        joined = (now["age"] > 0) & (earlier["age"] == 0)
        assert now["fresh"][joined].all()
        assert (now["age"][joined] == 1).all()
        assert not now["packet_age"][joined].any()


def test_sizes_follow_their_law_and_the_seed_alone_and_fill_the_seats_evenly():
    quiet, loud = (
        np.array([each[0]["age"] > 0 for each in played(rate, 500, 2000)]) for rate in (0, 1)
    )
    assert np.array_equal(quiet, loud)
    shares = np.bincount(quiet.sum(axis=3).ravel()) / quiet[..., 0].size
    assert shares[1:] == pytest.approx(
        np.log(np.arange(2, 8) / np.arange(1, 7)) / np.log(7), abs=0.01
    )
    assert shares == pytest.approx(size_probabilities(OPEN), abs=0.01)
    assert np.ptp(quiet.mean(axis=(0, 1, 2))) < 0.02


def test_a_result_has_the_age_at_each_size_and_its_parts_add_up():
    result = evaluate("max-age", Scenario(9, 1, w=1, price=2, smallest=2), runs=60, slots=900)
    sizes, ages = result.curves["age_by_size"]
    assert ages == pytest.approx((np.array(sizes) + 1) / 2)
    assert result.objective == pytest.approx(result.active_mean + result.price_part)
    assert result.fairness == pytest.approx(1, abs=1e-3)


def test_control_variates_narrow_the_spread_and_keep_the_mean():
    scenario = Scenario(16, 1, w=1, smallest=2)
    task = aoi_gym.suite.task(scenario, "central")
    task = replace(task, method=replace(task.method, runs=30, slots=720))
    known = size_probabilities(scenario) @ np.arange(1, 18) / 2
    assert task.evaluate("max-age").run_objectives == pytest.approx([known] * 30, rel=2e-3)
    assert np.std(evaluate("max-age", scenario, 30, 720).run_objectives) > 1


@pytest.mark.parametrize("observation", ["basic", "memory", "open"])
@pytest.mark.parametrize("starts", ["random", "mixed"])
def test_nothing_below_central_tells_the_size(observation, starts):
    """Two laws of the size, and one seed. While the others are silent, a user sees the same."""
    settings = {
        "feedback": "sense",
        "history": 2,
        "observation": observation,
        "starts": starts,
        "seats": "all",
    }
    few, many = (vector_env(30, cluster_size=9, smallest=n, **settings) for n in (1, 8))
    (seen, info), (other, other_info) = few.reset(seed=0), many.reset(seed=0)
    both = (info["present"] & other_info["present"]).reshape(60, 9)
    acting = (both & (both.cumsum(axis=1) == 1)).ravel()
    assert info["present"].sum() < 0.6 * other_info["present"].sum()
    for slot in range(40):
        assert np.array_equal(seen[both.ravel()], other[both.ravel()])
        seen, other = (env.step(acting * (slot % 3 == 0))[0] for env in (few, many))


def test_a_python_policy_is_shown_no_empty_seat():
    class Looks(Policy):
        feedback = "sense"

        def act(self, view, rng):
            assert view.age.min() >= 1
            assert not hasattr(view, "present")
            return rng.random(len(view.age)) < 0.3

    python, table = (evaluate(each, OPEN, 200, 500, warmup=99) for each in (Looks(), "aloha:p=0.3"))
    assert python.objective == pytest.approx(table.objective, abs=np.ptp(table.ci95))


@pytest.mark.parametrize("feedback", ["none", "ack", "sense"])
def test_the_open_observation_is_the_same_in_any_network(feedback):
    def seen(size):
        env = vector_env(
            1,
            cluster_size=size,
            n_clusters=1,
            feedback=feedback,
            observation="open",
            starts="random",
            max_episode_steps=-1,
        )
        env.reset(seed=0, options={"age_active": np.ones((1, size), int)})
        env.simulator.channel.state.since_attempt[:] = 1
        sending = np.random.default_rng(0).random((300, 3)) < 0.6
        return [env.step(np.pad(row, (0, size - 3)))[0][0].tolist() for row in sending]

    assert seen(3) == seen(40)


@pytest.mark.parametrize(("w", "shortest"), [(1, 2), (0.5, 16)])
def test_an_own_period_stays_long_enough_to_leave_the_passive_user_room(w, shortest):
    env = vector_env(
        1,
        cluster_size=1,
        n_clusters=1,
        w=w,
        feedback="ack",
        observation="open",
        hints=True,
        starts="random",
        max_episode_steps=-1,
    )
    env.reset(seed=0)
    column = env.feature_names.index("own_period_log")
    least = min(env.step(np.ones(1, int))[0][0, column] for _ in range(1500))
    assert np.sinh(least + 3.5) == pytest.approx(shortest, rel=1e-3)


def test_the_own_reward_is_near_one_at_every_size_and_nothing_in_an_empty_seat():
    envs = vector_env(
        200, cluster_size=32, n_clusters=1, smallest=2, feedback="ack", seats="all", starts="random"
    )
    present = envs.reset(seed=0)[1]["present"].reshape(200, 32)
    sizes, rng = present.sum(axis=1), np.random.default_rng(0)
    steps = [envs.step((rng.random((200, 32)) < 0.7 / sizes[:, None]).ravel()) for _ in range(400)]
    rewards = np.mean([step[1] for step in steps[200:]], axis=0).reshape(200, 32)
    assert not rewards[~present].any()
    assert not steps[-1][0][~present.ravel()].any()
    by_copy = -rewards.sum(axis=1) / sizes
    assert 0.5 < by_copy[sizes < 4].mean() / by_copy[sizes > 20].mean() < 2


def test_every_view_says_who_is_present():
    fields = {"cluster_size": 5, "smallest": 1, "resize": 0.5}
    zoo, shared = (
        aoi_gym.parallel_env(seats="all", **fields),
        aoi_gym.make_sb3_env(None, 1, seed=1, seats="all", **fields),
    )
    whole = gym.make("AoI/Channel-v0", render_mode="ansi", **fields)
    for env in (zoo, whole):
        env.reset(seed=1)
    shared.reset()
    for _ in range(20):
        present = whole.step(np.zeros(10, int))[-1]["present"].ravel().tolist()
        assert [
            x["present"] for x in zoo.step(dict.fromkeys(zoo.agents, 0))[-1].values()
        ] == present
        assert [info["present"] for info in shared.step(np.zeros(10, int))[-1]] == present
    assert " n" in whole.render()
