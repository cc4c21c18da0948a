"""`reward="own"`, `observation="memory"`, `period`, `starts="mixed"` and `vector_env`."""

import copy

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from hypothesis import given
from hypothesis import strategies as st
from pettingzoo.test import parallel_api_test
from scenarios import UNEQUAL

import aoi_gym
from aoi_gym import InputError, Scenario, policy_actor, suite, vector_env
from aoi_gym.model.levels import USER_LEVELS
from aoi_gym.observations.users import OBSERVATIONS, ObservationSettings
from aoi_gym.policies.observing import Observer

AIDS = {"reward": "own", "observation": "memory", "starts": "mixed"}
EVERY_FIELD = vars(UNEQUAL) | {"churn": 0.02, "burst": 0.5, "capacity": 2, "price": 1, "z": 2}


def observed(settings, seeds):
    """Forty slots of random facts. Each fact has a seed of its own."""
    observer, seen = Observer(settings, UNEQUAL, 50), []
    ranges = {"since_attempt": (1, 4), "packet_age": (0, 3), "gaps": (1, 9), "fresh": (0, 9)}
    ranges |= {"age": (3, 9), "delivered": (0, 2), "heard": (0, 3), "passive_age": (1, 9)}
    generators = {name: np.random.default_rng([seeds.get(name, 0), len(name)]) for name in ranges}
    for _ in range(40):
        facts = {name: generators[name].integers(*ends, 100) for name, ends in ranges.items()}
        sizes = {"gaps": 100, "passive_age": 1}
        facts = {name: values[: sizes.get(name, 50)] for name, values in facts.items()}
        facts |= {"fresh": facts["fresh"] == 0, "gaps": facts["gaps"].reshape(50, 2)}
        seen.append(observer.observe(aoi_gym.View(**facts)))
    return np.array(seen)


@pytest.mark.parametrize("level", USER_LEVELS.values(), ids=USER_LEVELS)
@pytest.mark.parametrize("observation", OBSERVATIONS)
def test_no_feature_tells_a_user_anything_above_its_level(level, observation):
    settings = ObservationSettings(
        level, 2, observation, 3 * (observation != "open"), observation == "open"
    )
    usual = observed(settings, {})
    for fact in ("since_attempt", "packet_age", "age", "delivered", "heard", "passive_age"):
        is_seen = not np.array_equal(observed(settings, {fact: 1}), usual)
        assert is_seen == (fact in level.knows), fact


@pytest.mark.parametrize(
    ("period", "marks"),
    [
        (None, {"at_turn": 4, "near_turn": 2 / 3}),
        (4, {"since_attempt_at": 4, "since_attempt_near": 1, "gain_at": 4}),
    ],
)
def test_the_memory_holds_what_the_manual_says(period, marks):
    env = aoi_gym.parallel_env(
        cluster_size=3, n_clusters=1, feedback="sense", starts="random", period=period, hints=True
    )
    env.reset(seed=0)
    for senders in ([0], [1], [0, 1], [2], [], [0], [1], [2], []):
        seen, *_ = env.step({f"user_0_{user}": user in senders for user in range(3)})
    features = dict(zip(env.feature_names, seen["user_0_0"], strict=True))
    expected = {
        "last_gap": (3 - 4) / (3 + 4),  # the unit is 4
        "near_last_gap": 0.5 * 1.5 / 2.5,
        "at_last_gap": 0,
        **{"outcome0": 1, "outcome1": -1, "outcome2": 1, "failures": -2, "has_delivered": 1},
        **{"round_share": 0, "garbled_share": 4 * 0.2 * 0.8**6 - 1},
        "idle_slots": 2 * (1 - 3) / (1 + 3),
        **marks,
    }
    assert {name: features[name] for name in expected} == pytest.approx(expected, abs=1e-6)


@given(st.sampled_from(["none", "ack", "sense"]), st.floats(0, 1), st.sampled_from(OBSERVATIONS))
def test_observations_stay_in_their_space_and_begin_with_the_basic_ones(level, rate, observation):
    settings = {"feedback": level, "history": 1, "max_episode_steps": -1, **EVERY_FIELD}
    aids = {"observation": observation, "period": None if observation == "open" else 2}
    envs = [vector_env(2, **settings, **aids), vector_env(2, observation="basic", **settings)]
    for env in envs:
        env.reset(seed=0)
    for actions in np.random.default_rng(0).random((60, 16)) < rate**3:
        seen, basic = (env.step(actions)[0] for env in envs)
        assert seen in envs[0].observation_space
        if observation in ("basic", "memory"):
            assert np.array_equal(seen[:, : basic.shape[1]], basic)


def own_rewards(policy, task, slots):
    env = task.vector_env(2, starts="random", max_episode_steps=-1)
    env.reset(seed=0)
    act = policy_actor(policy, env)
    return np.array([env.step(act())[1] for _ in range(slots)])


@pytest.mark.parametrize("name", ["none/paper", "ack/lossy", "sense/unequal", "sense/crowd"])
def test_the_own_reward_is_near_one_under_a_good_policy_and_bounded_under_any(name):
    task = suite.VERSIONS[2][name]
    by_slot = own_rewards(task.reference_policy, task, 3000)[2000:].mean(axis=1)
    assert 0.1 < -np.median(by_slot) < 3
    for policy in ("aloha:p=0", "aloha:p=1"):
        rewards = own_rewards(policy, task, 3000)
        assert -300 < rewards.min() <= rewards.max() <= 0


def test_in_a_jam_it_pays_to_keep_silent():
    env = vector_env(1, feedback="ack", reward="own")
    env.reset(seed=0, options={"age_active": np.full((2, 7), 500)})
    rewards = env.step(np.arange(14) % 7 < 4)[1].reshape(2, 7)
    assert np.ptp(rewards[:, :4]) == np.ptp(rewards[:, 4:]) == 0
    assert rewards[0, 0] < rewards[0, 6] - 1


def test_a_user_pays_for_its_own_age_and_for_the_delivery_that_it_spoilt():
    env = vector_env(1, cluster_size=3, n_clusters=1, w=1, reward="own")
    env.reset(options={"age_active": [[2, 4, 6]]})
    rewards = env.step(np.array([1, 1, 0]))[1]
    assert rewards / rewards[2] == pytest.approx(np.array([3 + 4, 5 + 2, 7]) / 7)


def test_half_of_the_mixed_episodes_start_jammed():
    env = vector_env(2000, feedback="ack", starts="mixed", max_episode_steps=1)
    for step in range(2):
        env.reset(seed=0) if not step else env.step(np.zeros(28_000))
        youngest = env.age_active.min(axis=(1, 2))
        assert np.mean(youngest > 3 * 7) == pytest.approx(0.5 * (1 - 21 / 168), abs=0.04)


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_mixed_episodes_end_in_turn_and_leave_the_other_copies_alone(mode):
    settings = {"cluster_size": 2, "n_clusters": 1, "max_episode_steps": 6, **AIDS}
    env, ends = vector_env(3, autoreset_mode=mode, **settings), []
    env.reset(seed=0)
    for step in range(1, 14):
        before = env.age_active
        _, rewards, terminated, truncated, info = env.step(np.zeros(6))
        ends += [(step, copy) for copy in np.flatnonzero(truncated[::2])]
        restarted = [copy for end, copy in ends if end == step - (mode == "NextStep")]
        others = np.setdiff1d(range(3), restarted)
        assert np.array_equal(env.age_active[others], before[others] + 1)
        assert np.flatnonzero(env.simulator.channel.state.fresh[::2]).tolist() == restarted
        assert not terminated.any()
        if mode == "NextStep":
            assert np.flatnonzero(rewards[::2] == 0).tolist() == restarted
        elif restarted:
            assert np.array_equal(info["_final_obs"], truncated)
    again = 6 + (mode == "NextStep")
    assert ends[:5] == [(2, 2), (4, 1), (6, 0), (2 + again, 2), (4 + again, 1)]


@pytest.mark.parametrize("level", ["none", "ack", "sense", "central"])
def test_every_view_gives_the_same_trajectory_with_every_field(level):
    settings = {"feedback": level, "max_episode_steps": 30, **EVERY_FIELD, **AIDS}
    vector = vector_env(3, autoreset_mode="SameStep", **settings)
    shared = aoi_gym.make_sb3_env(None, 3, seed=5, **settings)
    assert np.array_equal(vector.reset(seed=5)[0], shared.reset())
    vector.action_space.seed(0)
    for step in range(70):
        vector = copy.deepcopy(vector) if step == 40 else vector
        actions = vector.action_space.sample()
        seen, rewards, _, truncated, _ = vector.step(actions)
        their_seen, their_rewards, dones, infos = shared.step(actions)
        assert np.array_equal(seen, their_seen)
        np.testing.assert_allclose(rewards, their_rewards, rtol=1e-6)
        assert not any("episode" in info for info in np.array(infos)[~dones])
        assert dones[truncated].all()
        assert len(vector.critic_observations()) == len(seen)


def test_a_lone_learner_and_a_pettingzoo_agent_get_what_their_row_does():
    settings = {"feedback": "sense", "period": 5, "seats": "all", **EVERY_FIELD, **AIDS}
    rows, zoo = vector_env(1, **settings), aoi_gym.parallel_env(**settings)
    lone = gym.make("AoI/User-v0", peers=aoi_gym.TablePolicy([0.3], "ack"), **settings)
    for env in (rows, zoo, lone):
        env.reset(seed=3)
    for step in range(50):
        seen, reward, *_ = lone.step(int(step % 3 == 0))
        actions = lone.unwrapped.simulator.channel.state.sending.copy()
        by_row = rows.step(actions)
        by_agent = zoo.step(dict(zip(zoo.agents, actions, strict=True)))
        assert reward == by_row[1][0] == by_agent[1]["user_0_0"]
        assert seen.tolist() == by_row[0][0].tolist() == by_agent[0]["user_0_0"].tolist()


def test_the_libraries_own_checks_pass():
    check_env(
        gym.make("AoI/User-v0", feedback="sense", period=9, **AIDS).unwrapped,
        skip_render_check=True,
    )
    check_env(gym.make("AoI/Scheduler-v0", **AIDS).unwrapped, skip_render_check=True)
    parallel_api_test(aoi_gym.parallel_env(feedback="ack", max_cycles=50, **AIDS), 100)


def test_choosing_the_first_rank_is_max_age_and_avoids_a_link_that_has_just_failed():
    def mean_cost(actor, **fields):
        env = gym.make_vec("AoI/Scheduler-v0", 32, observation="ranked", w=1, **fields)
        env.reset(seed=0)
        act = policy_actor("max-age", env) if actor == "max-age" else lambda: np.ones((32, 3), int)
        return -np.mean([env.step(act())[1] for _ in range(400)])

    assert mean_cost("first", erasure=0.2) == mean_cost("max-age", erasure=0.2)
    assert mean_cost("first", erasure=0.2, burst=0.8) < 0.8 * mean_cost(
        "max-age", erasure=0.2, burst=0.8
    )


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"observation": "memroy"}, "Did you mean 'memory'"),
        ({"observation": "ranked"}, "unknown observation"),
        ({"observation": "periodic"}, "needs a period"),
        ({"period": 0}, "period must be a number at least 1"),
        ({"starts": "jammed"}, "unknown starts"),
        ({"feedback": "central", "period": 5}, "period"),
        ({"feedback": "central", "observation": "basic"}, "Allowed: ranked"),
    ],
)
def test_a_wrong_aid_is_refused(settings, message):
    with pytest.raises(InputError, match=message):
        vector_env(2, **settings)


def test_an_environment_without_an_own_reward_refuses_it():
    for name in ("Channel", "Scheduler", "Markov"):
        with pytest.raises(InputError, match="own"):
            gym.make(f"AoI/{name}-v0", reward="own", **vars(Scenario()))


def test_the_memory_counts_every_failure_since_a_delivery():
    env = vector_env(1, cluster_size=2, n_clusters=1, feedback="ack", observation="memory")
    env.reset(seed=0)
    column = env.feature_names.index("failures")
    seen = [env.step(np.array(sends))[0][0, column] for sends in [[1, 1]] * 3 + [[0, 1], [1, 0]]]
    assert seen == pytest.approx([2 * (count - 4) / (count + 4) for count in (1, 2, 3, 3, 0)])
