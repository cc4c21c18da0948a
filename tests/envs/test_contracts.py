"""The corners of each library's interface: honoured, or refused by name."""

import gymnasium as gym
import numpy as np
import pytest

import aoi_gym
from aoi_gym import InputError

MAKERS = {"single": gym.make, "vector": lambda env_id: gym.make_vec(env_id, 3)}
every_maker = pytest.mark.parametrize("make", MAKERS.values(), ids=MAKERS)


@every_maker
def test_a_generator_that_is_put_in_decides_the_next_episodes(make):
    def episodes(seed):
        env.unwrapped.np_random = np.random.default_rng(seed)
        return [env.reset()[0], env.reset()[0]]

    env = make("AoI/Channel-v0")
    env.reset(seed=0)
    first = episodes(1)
    assert np.array_equal(first, episodes(1))
    assert not np.array_equal(first, episodes(2))
    assert not np.array_equal(*first)


@every_maker
def test_the_reported_seed_replays_an_unseeded_episode(make):
    env = make("AoI/Channel-v0")
    first = env.reset()[0]
    assert np.array_equal(first, make("AoI/Channel-v0").reset(seed=env.unwrapped.np_random_seed)[0])


def test_a_seed_of_none_lets_that_copy_carry_on():
    native, stock = (
        gym.make_vec("AoI/Channel-v0", 2, mode) for mode in ("vector_entry_point", "sync")
    )
    for seed in (4, [None, 9]):
        assert np.array_equal(native.reset(seed=seed)[0], stock.reset(seed=seed)[0])


def test_no_limit_given_means_the_ids_own():
    envs = gym.make_vec("AoI/Markov-v0", 1, max_episode_steps=None, autoreset_mode="SAME_STEP")
    envs.reset(seed=0)
    assert [envs.step(np.zeros((1, 2)))[3][0] for _ in range(51)].index(True) == 49
    assert envs.metadata["autoreset_mode"] is gym.vector.AutoresetMode.SAME_STEP


@every_maker
def test_a_misspelt_option_gets_a_warning_and_the_others_hold(make):
    with pytest.warns(UserWarning, match="ignores the option passive_age.*age_passive"):
        _, info = make("AoI/User-v0").reset(options={"passive_age": 4, "age_passive": 40})
    assert np.all(info["age_passive"] == 40)


@pytest.mark.parametrize("name", ["Channel", "Scheduler", "User", "Markov"])
def test_an_unknown_keyword_is_pythons_own_error_too(name):
    """TorchRL passes frameskip, and tries again only after these words."""
    with pytest.raises(TypeError, match="unexpected keyword argument 'frameskip'") as raised:
        gym.make(f"AoI/{name}-v0", frameskip=1)
    assert isinstance(raised.value, InputError)


def test_each_row_takes_its_own_options():
    env = aoi_gym.make_sb3_env("AoI/Scheduler-v0", 3)
    env.set_options([{"age_passive": 5}, {}, {"age_passive": 500}])
    env.reset()
    assert env.get_attr("age_passive") == [5, 1, 500]
    team = aoi_gym.make_sb3_env(None, 2, cluster_size=2, n_clusters=1)
    team.set_options([{}, {"age_passive": 5}, {"age_passive": 6}, {"age_passive": 6}])
    team.reset()
    assert team.get_attr("age_passive") == [5, 5, 6, 6]
    team.set_options([{"age_passive": age} for age in (1, 2, 3, 3)])
    with pytest.raises(InputError, match="disagree about age_passive"):
        team.reset()


def test_calls_on_rows():
    env = aoi_gym.make_sb3_env("AoI/Scheduler-v0", 3, seed=0, render_mode="ansi")
    env.reset()
    for name in ("w", "scenario", "reward", "age_active"):
        with pytest.raises(InputError, match=f"{name} cannot be changed"):
            env.set_attr(name, 1.0)
    with pytest.raises(InputError, match="some of them"):
        env.env_method("reset", indices=[0])
    env.set_attr("label", "all")
    env.set_attr("label", "mine", indices=1)
    assert (env.get_attr("label"), env.get_attr("w", 0)) == (["all", "mine", "all"], [0.5])
    env.step(np.array([[1, 1], [0, 0], [0, 0]]))
    assert [" D  age" in text for text in env.env_method("render", indices=[0, 2])] == [True, False]
