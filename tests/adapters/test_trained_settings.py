"""`as_policy` plays a network as it was trained, in compiled code where it can."""

import gymnasium as gym
import numpy as np
import pytest
import torch
from scenarios import UNEQUAL
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize
from torch import nn

import aoi_gym
from aoi_gym import InputError, Policy, Scenario, as_policy, evaluate, vector_env
from aoi_gym.model.levels import LEVELS
from aoi_gym.networks.controller_network import ControllerNetwork
from aoi_gym.networks.user_network import UserNetwork
from aoi_gym.policies.protocol import View

SCENARIO = Scenario(**vars(UNEQUAL) | {"burst": 0.6})
MEMORY = {"feedback": "sense", "observation": "memory", "period": 6}


def untrained(env, **policy_kwargs):
    model = PPO("MlpPolicy", env, n_steps=8, batch_size=8, seed=0, policy_kwargs=policy_kwargs)
    model.policy.action_net.weight.data *= 150  # so that its inputs matter
    return model


def sb3_env(**settings):
    return aoi_gym.make_sb3_env(num_envs=2, **vars(SCENARIO), **settings)


def view_of(env, level):
    channel = env.simulator.channel
    facts = {name: channel.known(name) for name in LEVELS[level].knows}
    if level == "central":
        return View(scenario=SCENARIO, **facts | {"fresh": np.full(2, channel.slot == 0)})
    facts = {name: x.repeat(4) if name == "heard" else x for name, x in facts.items()}
    flat = {
        name: x.reshape(16, -1 if x.size else 0) if name == "gaps" else x.ravel()
        for name, x in facts.items()
    }
    return View(scenario=SCENARIO, **flat)


@pytest.mark.parametrize(
    "settings",
    [
        MEMORY,
        {"feedback": "none", "observation": "periodic", "period": 5.5, "history": 2},
        {"feedback": "central", "observation": "ranked"},
    ],
    ids=lambda settings: settings["observation"],
)
def test_a_function_is_shown_exactly_what_its_environment_shows(settings):
    def remembers(observations):
        shown.append(observations)
        return actions

    env, shown, rng = vector_env(2, **vars(SCENARIO), **settings), [], np.random.default_rng(0)
    policy, seen = as_policy(remembers, env=env), env.reset(seed=0)[0]
    policy.reset(SCENARIO, env.num_envs, rng)
    for _ in range(60):
        actions = (rng.random(env.num_envs) < 0.6) * 1
        sending = policy.act(view_of(env, settings["feedback"]), rng)
        assert np.array_equal(shown[-1], seen)
        seen = env.step(actions)[0]
        assert np.array_equal(np.ravel(sending), env.simulator.channel.state.sending)


@pytest.mark.parametrize(
    ("wrap", "policy_kwargs"),
    [
        (lambda env: env, {}),
        (lambda env: env, {"net_arch": [], "activation_fn": nn.ReLU}),
        (lambda env: env, {"net_arch": [20, 70, 5], "activation_fn": nn.ReLU}),
        (lambda env: VecNormalize(env, clip_obs=1.5), {"net_arch": [8]}),
    ],
    ids=["stock", "linear", "deep", "normalised"],
)
def test_a_compiled_network_gives_torchs_probabilities_all_along_an_episode(wrap, policy_kwargs):
    env, rng = sb3_env(**MEMORY), np.random.default_rng(0)
    model = untrained(wrapped := wrap(env), **policy_kwargs).learn(8)
    wrapped.training = False
    compiled, seen = as_policy(model).for_scenario(SCENARIO).policy, wrapped.reset()
    assert type(compiled) is UserNetwork
    channel, kernel = env.simulator.channel, compiled.kernel(SCENARIO)
    state = kernel.start(channel)._replace(answers=np.zeros((16, 1)))
    for _ in range(60):
        kernel.act_once(channel, state)
        theirs = model.policy.get_distribution(torch.as_tensor(seen)).distribution.probs[:, 1:]
        np.testing.assert_allclose(state.answers, theirs.detach(), atol=1e-4)
        seen = wrapped.step(rng.random(16) < 0.3)[0]
    assert np.ptp(state.answers) > 0.05


def test_a_compiled_controller_scores_as_its_python_does():
    torch.manual_seed(0)
    network = nn.Sequential(nn.Linear(15, 8), nn.Tanh(), nn.Linear(8, 5))
    settings = {"feedback": "central", "observation": "ranked", "output": "logits"}
    compiled = as_policy(network, **settings)
    plain = as_policy(lambda rows: network(torch.as_tensor(rows)), **settings)
    assert type(compiled.for_scenario(SCENARIO).policy) is ControllerNetwork
    fast, slow = (evaluate(each, SCENARIO, 400, 300, warmup=200) for each in (compiled, plain))
    assert fast.objective == pytest.approx(slow.objective, abs=np.ptp(slow.ci95))


class Doubling(nn.Sequential):
    def forward(self, inputs):
        return 2 * super().forward(inputs)


def with_hook(register):
    network = nn.Sequential(nn.Linear(4, 3), nn.Tanh(), nn.Linear(3, 2))
    register(network)
    return network


@pytest.mark.parametrize(
    "network",
    [
        Doubling(nn.Linear(4, 2)),
        nn.Sequential(nn.Linear(4, 3), nn.ELU(), nn.Linear(3, 2)),
        with_hook(lambda net: net[2].register_forward_hook(lambda *_: None)),
        with_hook(lambda net: net.register_forward_pre_hook(lambda *_: None)),
        with_hook(lambda net: setattr(net[1], "forward", torch.tanh)),
        with_hook(lambda net: nn.utils.parametrizations.weight_norm(net[0])),
    ],
    ids=["its own forward", "another activation", "hook", "pre-hook", "patched", "parametrised"],
)
def test_any_other_network_is_played_by_torch(network):
    policy = as_policy(network, feedback="ack", output="logits")
    assert policy.for_scenario(Scenario()).policy is policy


def test_a_saved_model_knows_its_settings_and_its_result_tells_the_hint(tmp_path):
    model = untrained(sb3_env(**MEMORY))
    model.save(file := tmp_path / "model.zip")
    held, saved = (evaluate(as_policy(each), SCENARIO, 2, 500) for each in (model, file))
    assert (saved.feedback, saved.params, saved.objective) == (
        "sense",
        {"period": 6},
        held.objective,
    )
    assert "hint period=6" in saved.note
    for wrong in ({"observation": "basic"}, {"feedback": "ack"}):
        with pytest.raises(InputError, match="does not fit"):
            evaluate(as_policy(file, **wrong), SCENARIO)
    assert "trained with period=6" in as_policy(file, period=7).for_scenario(SCENARIO).note


@pytest.mark.parametrize("feedback", ["none", "ack"])
@pytest.mark.parametrize("observation", ["memory", "periodic"])
def test_a_model_that_was_moved_has_its_last_period_or_is_refused(feedback, observation, tmp_path):
    first, last = (sb3_env(feedback=feedback, observation=observation, period=p) for p in (12, 6))
    model = untrained(first).learn(8)
    model.save(file := tmp_path / "model.zip")
    assert as_policy(file).for_scenario(SCENARIO).params == {"period": 12}
    model.set_env(last)
    model.learn(8).save(file)
    for stale in (file, PPO.load(file)):
        with pytest.raises(InputError, match="the last period"):
            as_policy(stale)
    told = [as_policy(file, period=6), as_policy(file, env=last)]
    for policy in (as_policy(model), as_policy(PPO.load(file, last)), *told):
        assert policy.for_scenario(SCENARIO).params == {"period": 6}


def test_settings_that_a_wrapper_has_hidden_are_asked_for_and_never_guessed(tmp_path):
    untrained(VecFrameStack(sb3_env(**MEMORY), 2)).save(file := tmp_path / "model.zip")
    for given in ({}, {"feedback": "sense"}, {"feedback": "sense", "observation": "memory"}):
        with pytest.raises(InputError, match="observation, period"):
            evaluate(as_policy(file, frame_stack=2, **given), SCENARIO, 1, 10)
    assert as_policy(file, frame_stack=2, **MEMORY).for_scenario(SCENARIO).params == {"period": 6}


def test_a_model_of_the_ranked_id_is_recognised(tmp_path):
    env = gym.make("AoI/Scheduler-v0", observation="ranked", **vars(SCENARIO))
    untrained(env).learn(8).save(tmp_path / "model.zip")
    policy = as_policy(tmp_path / "model.zip")
    assert isinstance(policy, Policy)
    assert evaluate(policy, SCENARIO, 2, 200, warmup=0).feedback == "central"


@pytest.mark.filterwarnings("ignore:.*torch.jit")
@pytest.mark.parametrize(
    "convert",
    [
        torch.jit.script,
        lambda module: torch.jit.trace(module.eval(), torch.zeros(3, 4)),
        lambda module: module.to(torch.bfloat16),
    ],
    ids=["scripted", "traced", "bfloat16"],
)
def test_a_converted_module_scores_as_the_one_that_it_came_from(convert):
    def score(module):
        policy = as_policy(module, feedback="ack", output="logits")
        return evaluate(policy, Scenario(3, 1), 40, 200, warmup=0).attempts

    torch.manual_seed(0)
    module = nn.Sequential(nn.Linear(4, 8), nn.GELU(), nn.Linear(8, 1), nn.Dropout(0.5))
    module[2].bias.data[:] = -2
    assert score(module) == pytest.approx(score(convert(module)), rel=0.01)


def test_a_zip_with_no_last_batch_has_the_period_that_it_last_trained_with(tmp_path):
    first, last = (sb3_env(feedback="ack", period=p, max_episode_steps=2) for p in (12, 6))
    model, file = untrained(first).learn(8), tmp_path / "model.zip"
    for env, period in ((first, 12), (last, 6)):
        model.set_env(env)
        model.learn(8).save(file)
        PPO.load(file, env).save(file)
        assert PPO.load(file)._last_obs is None
        assert as_policy(file).for_scenario(SCENARIO).params == {"period": period}
