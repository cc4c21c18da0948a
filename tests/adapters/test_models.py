"""A model is scored as it would act in its environment, or refused with the cure named."""

import copy
import pickle
from collections import OrderedDict

import cloudpickle
import gymnasium as gym
import numpy as np
import pytest
import torch
import yaml
from sb3_contrib import MaskablePPO, RecurrentPPO
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize

import aoi_gym
from aoi_gym import InputError, Scenario, as_policy, evaluate, make_sb3_env, policy_actor

SMALL = {"cluster_size": 3, "n_clusters": 1}
SCENARIO, QUICK = Scenario(**SMALL), {"runs": 2, "slots": 60, "warmup": 0}
SCHEDULER = "AoI/Scheduler-v0"


def decisive(learner, env, network="MlpPolicy", **settings):
    """Briefly trained, and so sure of itself that its samples are its most likely actions."""
    model = learner(network, env, n_steps=16, batch_size=16, n_epochs=1, seed=0, **settings).learn(
        16
    )
    torch.nn.init.normal_(model.policy.action_net.weight, std=1e7)
    return model


def assert_acts_like(model, policy, env=None, masks=None):
    """In the model's own wrapped environment, against its own `predict`."""
    env = env or model.get_env()
    inner = env.unwrapped.envs[0] if hasattr(env.unwrapped, "envs") else env.unwrapped
    if normaliser := model.get_vec_normalize_env():
        normaliser.training = False
    observations, state, taken = env.reset(), None, []
    act, rng = policy_actor(policy, inner), np.random.default_rng(0)
    for step in range(25):
        extra = {"action_masks": masks(observations)} if masks else {}
        expected, state = model.predict(observations, state, deterministic=True, **extra)
        assert np.array_equal(np.ravel(act()), np.ravel(expected)), step
        taken.append(expected.tobytes())
        # A controller's policy keeps no memory of its actions, so others bring more variety.
        observations = env.step(rng.integers(env.action_space.shape and 2, size=expected.shape))[0]
    assert len(set(taken)) > 1


def normalised(**settings):
    return VecNormalize(make_sb3_env(SCHEDULER, 4, **SMALL), **settings)


@pytest.mark.parametrize(
    "wrap",
    [
        normalised,
        lambda: VecFrameStack(normalised(clip_obs=0.7), 3),
        lambda: VecNormalize(VecFrameStack(make_sb3_env("AoI/Channel-v0", 4, **SMALL), 2)),
        lambda: gym.wrappers.FrameStackObservation(gym.make(SCHEDULER, **SMALL), 3),
        lambda: gym.wrappers.NormalizeReward(gym.make(SCHEDULER, **SMALL)),
    ],
    ids=["normalised", "then stacked", "stacked first", "Gymnasium's stack", "rewards only"],
)
def test_a_live_models_wrappers_are_repeated_also_on_a_worker(wrap):
    model = decisive(PPO, wrap())
    policy = as_policy(model)
    assert_acts_like(model, policy)
    assert_acts_like(model, pickle.loads(cloudpickle.dumps(policy)))


def test_a_reloaded_model_needs_its_normaliser(tmp_path):
    model = decisive(PPO, normalised())
    model.save(file := tmp_path / "model.zip")
    model.get_env().save(statistics := tmp_path / "statistics.pkl")
    raw, untrained = make_sb3_env(SCHEDULER, 4, **SMALL), normalised()
    for agent in (file, PPO.load(file), PPO.load(file, raw), PPO.load(file, untrained)):
        with pytest.raises(InputError, match="normalizer=PATH"):
            evaluate(as_policy(agent), SCENARIO)
    assert_acts_like(model, as_policy(file, normalizer=statistics))
    assert_acts_like(model, as_policy(PPO.load(file, VecNormalize.load(statistics, raw))))


def test_a_model_that_normalised_only_its_rewards_needs_nothing(tmp_path):
    model = decisive(PPO, normalised(norm_obs=False))
    model.save(tmp_path / "model.zip")
    assert_acts_like(model, str(tmp_path / "model.zip"))


def test_a_zoo_run_is_read_from_its_own_settings(tmp_path):
    model = decisive(PPO, VecFrameStack(normalised(), 2))
    model.save(tmp_path / "AoI-Scheduler-v0.zip")
    (folder := tmp_path / "AoI-Scheduler-v0").mkdir()
    model.get_vec_normalize_env().save(folder / "vecnormalize.pkl")
    config = OrderedDict(normalize=True, frame_stack=2, env_kwargs=SMALL | {"w": 0.9})
    (folder / "config.yml").write_text(yaml.dump(config))
    assert_acts_like(model, tmp_path)
    assert "trained for N=3, C=1, w=0.9" in evaluate(tmp_path, SCENARIO, **QUICK).note
    (folder / "config.yml").write_text(yaml.dump(config | {"env_wrapper": ["mine.Delay"]}))
    with pytest.raises(InputError, match=r"behind mine\.Delay"):
        evaluate(tmp_path, SCENARIO)


def test_a_pickle_beside_a_named_file_is_not_opened(tmp_path, monkeypatch):
    model = decisive(PPO, normalised())
    model.save(tmp_path / "model.zip")
    model.get_env().save(tmp_path / "vecnormalize.pkl")
    monkeypatch.setattr(VecNormalize, "__setstate__", lambda *_: pytest.fail("unpickled"))
    with pytest.raises(InputError, match="normalizer"):
        evaluate(tmp_path / "model.zip", SCENARIO)
    with pytest.raises(InputError, match="not a training run"):
        evaluate(tmp_path, SCENARIO)


def test_a_recurrent_model_carries_its_state():
    env = make_sb3_env(SCHEDULER, 4, **SMALL)
    model = decisive(
        RecurrentPPO,
        env,
        "MlpLstmPolicy",
        policy_kwargs={"lstm_hidden_size": 8, "n_lstm_layers": 2},
    )
    for weights in model.policy.lstm_actor.parameters():  # so that its state matters
        torch.nn.init.normal_(weights, std=2)
    assert_acts_like(model, as_policy(model))
    users = RecurrentPPO(
        "MlpLstmPolicy",
        make_sb3_env(None, 1, feedback="ack", **SMALL),
        policy_kwargs={"lstm_hidden_size": 4},
    )
    result = evaluate(as_policy(users), SCENARIO, **QUICK)
    assert (result.feedback, result.attempts) == ("ack", pytest.approx(1.5, abs=0.3))


@pytest.mark.parametrize("env_id", [SCHEDULER, "AoI/Channel-v0"])
def test_a_maskable_model_needs_its_masks(env_id):
    def masks(seen):
        old = seen[:, :3] > 0
        if env_id == SCHEDULER:
            return np.column_stack([~old.all(axis=1), old])
        return np.stack([~old, np.ones_like(old)], axis=2).reshape(len(seen), -1)

    model = MaskablePPO("MlpPolicy", make_sb3_env(env_id, 4, **SMALL), seed=0)
    torch.nn.init.normal_(model.policy.action_net.weight, std=1e4)
    with pytest.raises(InputError, match="masks=FUNCTION"):
        as_policy(model)
    assert_acts_like(model, as_policy(model, masks=masks), masks=masks)


class WithBatchNorm(BaseFeaturesExtractor):
    def __init__(self, space):
        super().__init__(space, 4)
        self.net = torch.nn.Sequential(torch.nn.Linear(4, 4), torch.nn.BatchNorm1d(4))

    def forward(self, observations):
        return self.net(observations)


def test_a_model_is_scored_in_evaluation_mode_and_left_as_it_was():
    env = make_sb3_env(SCHEDULER, 4, **SMALL)
    model = decisive(PPO, env, policy_kwargs={"features_extractor_class": WithBatchNorm})
    before = copy.deepcopy(model.policy.state_dict())
    in_training = evaluate(as_policy(model), SCENARIO, **QUICK)
    assert model.policy.training
    assert all(torch.equal(before[name], now) for name, now in model.policy.state_dict().items())
    model.policy.set_training_mode(False)
    assert evaluate(as_policy(model.predict), SCENARIO, **QUICK) == in_training


class RepeatsActions(gym.Wrapper):
    def step(self, action):
        self.env.step(action)
        return self.env.step(action)


@pytest.mark.parametrize(
    ("env_id", "wrapper", "shows_when_saved"),
    [
        (SCHEDULER, gym.wrappers.NormalizeObservation, True),
        (SCHEDULER, lambda env: gym.wrappers.TransformObservation(env, np.tanh, None), True),
        ("AoI/User-v0", lambda env: gym.wrappers.TransformObservation(env, np.tanh, None), True),
        (
            "AoI/Markov-v0",
            lambda env: gym.wrappers.RescaleAction(env, np.float32(0), np.float32(1)),
            True,
        ),
        (SCHEDULER, RepeatsActions, False),
    ],
)
def test_a_model_trained_behind_another_wrapper_is_refused(
    env_id, wrapper, shows_when_saved, tmp_path
):
    model = decisive(PPO, make_vec_env(env_id, 2, env_kwargs=SMALL, wrapper_class=wrapper))
    with pytest.raises(InputError, match="trained behind"):
        as_policy(model)
    if shows_when_saved:
        model.save(tmp_path / "model.zip")
        with pytest.raises(InputError, match="does not fit"):
            evaluate(tmp_path / "model.zip", SCENARIO)


def test_a_model_must_fit_its_id_and_scenario():
    model = decisive(PPO, make_sb3_env("AoI/Channel-v0", 2, cluster_size=2, n_clusters=2))
    with pytest.raises(InputError, match="does not fit"):
        evaluate(as_policy(model), Scenario(4, 1))
    with pytest.raises(InputError, match=r"acts in Discrete\(2\)"):
        evaluate(as_policy(DQN("MlpPolicy", gym.make("AoI/User-v0"), buffer_size=9), SCHEDULER))


@pytest.mark.parametrize(
    ("output", "biases", "attempts"),
    [
        ("logits", [0, -1.0986], 0.75),
        ("logits", [-1.0986], 0.75),
        ("probabilities", [0.9, 0.1], 0.3),
        ("values", [0.2, 0.3], 3),
    ],
)
def test_a_torch_module_must_say_what_it_returns(output, biases, attempts):
    module = torch.nn.Linear(2, len(biases))
    module.weight.data[:], module.bias.data[:] = 0, torch.tensor(biases)
    with pytest.raises(InputError, match='output="logits"'):
        evaluate(as_policy(module), SCENARIO)
    result = evaluate(as_policy(module, output=output), SCENARIO, runs=100, slots=100, warmup=0)
    assert result.attempts == pytest.approx(attempts, rel=0.06)
    with pytest.raises(InputError, match="cannot take observations"):
        evaluate(as_policy(module, SCHEDULER, output=output), SCENARIO)


@pytest.mark.parametrize("feedback", ["none", "ack"])
def test_a_function_carries_a_state_for_each_row(feedback):
    def waits(observations, silent, rng):
        sends = (silent >= 3) & (rng.random(len(silent)) < 0.5)
        return sends, np.where(sends, 0, silent + 1)

    policy = as_policy(waits, feedback=feedback, initial_state=0)
    result = evaluate(policy, SCENARIO, runs=100, slots=300, warmup=100)
    assert result.objective == pytest.approx(
        evaluate("wait-and-go:H=3,p=0.5", SCENARIO).objective, rel=0.02
    )


@pytest.mark.parametrize("feedback", ["none", "ack", "sense", "central"])
def test_observe_gives_a_policy_the_environments_own_observation(feedback):
    class Watches(aoi_gym.Policy):
        history, memoryless = 2, True

        def act(self, view, rng):
            seen[:] = [aoi_gym.observe(view)]
            return rng.random(view.since_attempt.shape) < 0.3

    Watches.feedback, seen = feedback, []
    wide = {"cluster_size": 2, "arrival": (0.3, 0.6), "weights": (2, 1), "erasure": (0.2, 0)}
    own = (
        {}
        if feedback == "central"
        else {"feedback": feedback, "history": 2, "observation": "basic"}
    )
    env = make_sb3_env(None if own else "AoI/Channel-v0", 3, seed=0, **wide, **own)
    observations, act = env.reset(), policy_actor(Watches(), env)
    for _ in range(50):
        actions, before = act(), observations
        observations = env.step(actions)[0]
    if feedback == "none":  # its rows are shuffled and run ahead, so only their form can agree
        assert seen[0].shape == before.shape
        assert all(row in env.observation_space for row in seen[0])
    else:
        assert sorted(seen[0].tolist()) == sorted(before.tolist())
