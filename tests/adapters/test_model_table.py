"""Every algorithm, wrapper and way of saving: scored as it plays by hand, or refused."""

import functools
import itertools

import gymnasium as gym
import numpy as np
import pytest
import torch
from sb3_contrib import QRDQN, RecurrentPPO
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.utils import set_random_seed
from stable_baselines3.common.vec_env import (
    SubprocVecEnv,
    VecEnvWrapper,
    VecFrameStack,
    VecMonitor,
    VecNormalize,
)

import aoi_gym
from aoi_gym import InputError, Scenario, as_policy, evaluate

FIELDS = {"cluster_size": 3, "n_clusters": 1, "erasure": 0.3, "churn": 0.05}
WARMUP, SLOTS = 80, 320
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


class Shy(PPO):
    def predict(self, *arguments, **keywords):
        actions, state = super().predict(*arguments, **keywords)
        return actions * (torch.rand(len(actions)).numpy() < 0.5), state


class Eager(ActorCriticPolicy):
    def _predict(self, observation, deterministic=False):
        first, second = (ActorCriticPolicy._predict(self, observation, deterministic) for _ in "ab")
        return torch.maximum(first, second)


class Halving(VecEnvWrapper):
    def reset(self):
        return self.venv.reset() / 2

    def step_wait(self):
        observations, *rest = self.venv.step_wait()
        return observations / 2, *rest


ON_POLICY = {"n_steps": 4, "policy_kwargs": {"net_arch": [8]}}
OFF_POLICY = {"buffer_size": 2000, "learning_starts": 10**6}
ALGORITHMS = {
    "PPO": lambda env: PPO("MlpPolicy", env, n_epochs=1, **ON_POLICY),
    "A2C": lambda env: A2C("MlpPolicy", env, **ON_POLICY),
    "DQN": lambda env: DQN("MlpPolicy", env, **OFF_POLICY),
    "QRDQN": lambda env: QRDQN("MlpPolicy", env, policy_kwargs={"n_quantiles": 1}, **OFF_POLICY),
    "recurrent": lambda env: RecurrentPPO(
        "MlpLstmPolicy", env, n_steps=4, n_epochs=1, policy_kwargs={"lstm_hidden_size": 4}
    ),
    "own predict": lambda env: Shy("MlpPolicy", env, n_epochs=1, **ON_POLICY),
    "own policy": lambda env: PPO(Eager, env, n_epochs=1, **ON_POLICY),
}
WRAPPERS = {
    "bare": lambda env: env,
    "monitored": VecMonitor,
    "normalised": lambda env: VecNormalize(env, norm_reward=False),
    "normalised, stacked": lambda env: VecFrameStack(VecNormalize(env, norm_reward=False), 2),
    "stacked, normalised": lambda env: VecNormalize(VecFrameStack(env, 2), norm_reward=False),
    "unknown": Halving,
}
TABLE = [
    *itertools.product(["PPO"], WRAPPERS, ["ack"]),
    *itertools.product(["DQN"], ["bare", "stacked, normalised", "unknown"], ["ack"]),
    *itertools.product(list(ALGORITHMS)[1:2] + list(ALGORITHMS)[3:], ["bare"], ["ack"]),
    *itertools.product(["PPO", "DQN", "own predict"], ["bare"], ["none", "central"]),
]


def trained(algorithm, env):
    """With weights that make its inputs matter, and a value-based one neither jam nor sleep."""
    set_random_seed(0)
    model = ALGORITHMS[algorithm](env).learn(4 * env.num_envs)
    if hasattr(model, "exploration_rate"):
        network = getattr(model.policy, "q_net", None) or model.policy.quantile_net
        last = [each for each in network.modules() if isinstance(each, torch.nn.Linear)][-1]
        values = network(torch.as_tensor(model._last_obs)).reshape(env.num_envs, -1).detach()
        last.bias.data[1] += (values[:, 0] - values[:, 1]).median()
    else:
        model.policy.action_net.weight.data *= 50
        model.policy.action_net.bias.data[1] = -1
    if normaliser := model.get_vec_normalize_env():
        normaliser.training = False
    return model


def attempts_by_hand(model, env):
    observations, state, starts, attempts = env.reset(), None, None, []
    is_greedy = hasattr(model, "exploration_rate")
    for _ in range(WARMUP + SLOTS):
        actions, state = model.predict(observations, state, starts, deterministic=is_greedy)
        observations, _, starts, _ = env.step(actions)
        attempts.append(3 * env.unwrapped.simulator.channel.state.sending.mean())
    return np.mean(attempts[WARMUP:])


QUICK = [("PPO", "stacked, normalised", "ack"), ("PPO", "unknown", "ack"), ("DQN", "bare", "ack")]
QUICK += [("recurrent", "bare", "ack"), ("own predict", "bare", "none"), ("PPO", "bare", "central")]


@pytest.mark.parametrize(
    ("algorithm", "wrapper", "feedback"),
    [pytest.param(*row, marks=[pytest.mark.slow] * (row not in QUICK)) for row in TABLE],
)
def test_a_model_is_scored_as_it_plays_by_hand_or_refused(algorithm, wrapper, feedback, tmp_path):
    settings = {"feedback": feedback, "max_episode_steps": -1, **FIELDS}
    settings |= {} if feedback == "central" else {"observation": "basic"}
    env = WRAPPERS[wrapper](aoi_gym.make_sb3_env(None, 100, seed=0, **settings))
    model, file, told = trained(algorithm, env), tmp_path / "model.zip", {"feedback": feedback}
    model.save(file)
    if normaliser := model.get_vec_normalize_env():
        normaliser.save(told.setdefault("normalizer", tmp_path / "statistics.pkl"))
    if "stacked" in wrapper:
        told["frame_stack"] = 2
    by_hand, load = attempts_by_hand(model, env), type(model).load
    ways = {
        "live": lambda: as_policy(model),
        "loaded with its environment": lambda: as_policy(load(file, env)),
        "loaded, with env=": lambda: as_policy(load(file), env=env),
        "loaded and told": lambda: as_policy(load(file), **told),
        "loaded": lambda: as_policy(load(file)),
    }
    if algorithm != "own predict":  # a zip holds the network, and not the algorithm's class
        ways["file and told"] = lambda: as_policy(file, **told, trust="own" in algorithm)
    refused = set()
    for way, policy in ways.items():
        try:
            result = evaluate(policy(), Scenario(**FIELDS), 100, SLOTS, warmup=WARMUP)
        except InputError:
            refused.add(way)
        else:
            assert result.attempts == pytest.approx(by_hand, rel=0.06, abs=0.02), way
    expected = {"loaded"} if "normalised" in wrapper else set()
    assert refused == (set(ways) if wrapper == "unknown" else expected)


def test_a_normaliser_in_the_given_environment_is_applied():
    def keeps(observations):
        seen.append(observations)
        return np.zeros(len(observations), int)

    envs, seen = (
        gym.wrappers.vector.NormalizeObservation(aoi_gym.vector_env(4, observation="basic")),
        [],
    )
    envs.reset(seed=0)
    envs.update_running_mean = False
    view = aoi_gym.View(
        scenario=Scenario(), **dict.fromkeys(aoi_gym.model.levels.NONE.knows, np.full(1, 5))
    )
    view.gaps = np.zeros((1, 0))
    as_policy(keeps, env=envs).act(view, None)
    assert seen[0] == pytest.approx(envs.observations(aoi_gym.observe(view)))


class Counting(gym.Wrapper):
    def step(self, action):
        return self.env.step(action)


class Labelled(gym.RewardWrapper):
    def reward(self, reward):
        return reward / 2


def test_only_known_wrappers_are_passed_over():
    def one(wrapper):
        return wrapper(gym.make("AoI/User-v0", feedback="ack"))

    def policy_in(*wrappers):
        envs = gym.vector.SyncVectorEnv([functools.partial(one, each) for each in wrappers])
        return as_policy(np.sum, env=envs)

    assert policy_in(Labelled, gym.wrappers.RecordEpisodeStatistics).feedback == "ack"
    for unknown in (Counting, functools.partial(gym.wrappers.DelayObservation, delay=1)):
        with pytest.raises(InputError, match="trained behind"):
            policy_in(Labelled, unknown)


def test_a_wrapper_in_another_process_is_seen():
    def sticks(env):
        return gym.wrappers.StickyAction(env, 0.1)

    shared = {"env_kwargs": {"feedback": "ack"}, "vec_env_cls": SubprocVecEnv}
    shared["vec_env_kwargs"] = {"start_method": "fork"}
    plain, sticky = (
        make_vec_env("AoI/User-v0", wrapper_class=each, **shared) for each in (None, sticks)
    )
    try:
        assert as_policy(np.sum, env=plain).feedback == "ack"
        with pytest.raises(InputError, match="StickyAction in another process"):
            as_policy(np.sum, env=sticky)
    finally:
        plain.close()
        sticky.close()
