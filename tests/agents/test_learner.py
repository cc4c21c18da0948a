import copy
from dataclasses import replace

import numpy as np
import pytest
import torch
from scenarios import UNEQUAL

from aoi_gym import Scenario, evaluate, vector_env
from aoi_gym.agents import load_policy
from aoi_gym.agents.training.collector import Collector
from aoi_gym.agents.training.learner import new_learner
from aoi_gym.agents.training.settings import make_settings
from aoi_gym.learned.policy_file import LearnedPolicy
from aoi_gym.rewards.critic_inputs import CRITIC_INPUTS
from aoi_gym.rewards.shaping import REWARD_SCALE

USER_KINDS = [
    ("none", {}),
    ("none", {"history": 3, "period": 0}),
    ("ack", {"observation": "basic"}),
    ("ack", {"history": 2}),
    ("sense", {}),
]
SMALL = {"copies": 4, "rollout_steps": 200, "learning_rate": 0.03}


def learner_after_a_rollout(scenario, kind, **settings):
    learner = new_learner(make_settings(scenario, kind, **SMALL | settings))
    learner.improve()
    return learner


def played(learner):
    return learner.collectors[0].play(learner.actor(), learner.network.values, learner.config)


@pytest.mark.parametrize(("kind", "settings"), USER_KINDS, ids=str)
@pytest.mark.parametrize("scenario", [UNEQUAL, Scenario(extension="multichannel")], ids=str)
def test_the_compiled_rollout_and_torch_agree_on_probabilities_and_values(kind, settings, scenario):
    learner = learner_after_a_rollout(scenario, kind, epochs=3, **settings)
    learner.config = replace(learner.config, slip=0.2)
    batch = played(learner)
    with torch.no_grad():
        found = learner.network.evaluate_actions(
            torch.from_numpy(batch.observations), torch.from_numpy(batch.actions).long()
        )
    assert np.ptp(batch.old_log_prob[batch.actions == 1]) > 0.01
    np.testing.assert_allclose(found[0][:, 0], batch.old_values, atol=2e-4)
    np.testing.assert_allclose(found[1], batch.old_log_prob, atol=2e-4)


@pytest.mark.parametrize("kind", ["central", "markov"])
@pytest.mark.parametrize("scenario", [Scenario(40), UNEQUAL], ids=str)
def test_a_saved_controller_gives_torchs_outputs(kind, scenario, tmp_path):
    learner = learner_after_a_rollout(scenario, kind, rollout_steps=30)
    LearnedPolicy(learner.actor(), kind, learner.config, {}).save(f"{tmp_path}/policy.npz")
    actor, seen = load_policy(tmp_path).actor, learner.model.rollout_buffer.observations
    found = actor(seen)
    assert np.ptp(found) > 1e-3
    expected = learner.network.action_net(
        learner.network.mlp_extractor.policy_net(torch.as_tensor(seen))
    ).detach()
    np.testing.assert_allclose(found, expected, atol=1e-5)


@pytest.mark.parametrize(("kind", "settings"), USER_KINDS, ids=str)
def test_the_actor_cannot_see_what_the_critic_sees(kind, settings):
    learner = learner_after_a_rollout(Scenario(), kind, **settings)
    seen, network = torch.from_numpy(played(learner).observations), learner.network
    changed = seen.clone()
    changed[:, -3 - CRITIC_INPUTS : -3] += 1
    found = [
        network.evaluate_actions(each, torch.zeros(len(seen)).long()) for each in (seen, changed)
    ]
    assert [torch.equal(*pair) for pair in zip(*found, strict=True)] == [False, True, True]


def test_the_kept_samples_stand_for_every_slot():
    learner = learner_after_a_rollout(Scenario(), "none", copies=64, learning_rate=1e-9)
    batch = played(learner)
    weights, slots = batch.observations[:, -3], 64 * 14 * 200
    assert len(weights) < slots / 3
    share_of_attempts = np.average(batch.actions, weights=weights)
    assert share_of_attempts == pytest.approx(batch.actions.sum() / slots, rel=0.02)


def test_returns_measure_the_true_cost():
    """With the team's reward and no trust in the critic, a return is 1 − F over the usual cost."""
    settings = {"reward": "scaled", "gamma": 0.9, "gae_lambda": 1, "learning_rate": 1e-9}
    learner = learner_after_a_rollout(Scenario(), "none", copies=16, rollout_steps=4000, **settings)
    (collector,) = learner.collectors
    usual = collector.terms.scale * collector._reward_terms.unit / REWARD_SCALE
    batch = played(learner)
    marks = batch.returns != batch.old_values
    objective = usual * (1 - batch.returns[marks].mean())
    assert objective == pytest.approx(evaluate("optimal-aloha").exact, rel=0.02)


@pytest.mark.parametrize("kind", ["none", "ack", "sense"])
def test_our_learner_sees_and_earns_what_a_public_environment_gives(kind):
    """At λ = 0 every slot is kept, so the rollout can be played again through `vector_env`."""
    scenario = replace(UNEQUAL, churn=0.02, z=2)
    settings = make_settings(scenario, kind, copies=3, rollout_steps=80, gamma=0, gae_lambda=0)
    learner, rng = new_learner(settings), np.random.default_rng(0)
    collector, shown = Collector(settings, scenario, 3, rng), settings.config.shown(scenario)
    env = vector_env(
        3, scenario=scenario, starts=settings.starts, max_episode_steps=-1, **shown.as_keywords()
    )
    env.reset(seed=0)
    env.simulator.channel, scale = copy.deepcopy(collector._channel), collector.terms.scale
    env.simulator.state_was_replaced()
    batch = collector.play(learner.actor(), learner.network.values, learner.config)
    by_slot = (
        part.reshape(80, 24, -1) for part in (batch.observations, batch.actions, batch.returns)
    )
    seen = env.simulator.observe()
    for inputs, actions, returns in zip(*by_slot, strict=True):
        width, for_critics = seen.shape[1], env.critic_observations()
        assert np.array_equal(inputs[:, :width], seen)
        assert np.array_equal(inputs[:, width : width + 9], for_critics[:, :9])
        seen, rewards, *_ = env.step(actions[:, 0])
        np.testing.assert_allclose((returns[:, 0] - 1) * scale, rewards, rtol=1e-4, atol=1e-6)


def test_a_restored_learner_has_the_saved_weights_and_moments():
    first = learner_after_a_rollout(Scenario(2, 1), "none")
    second = new_learner(first.settings, rollouts_done=1)
    second.restore(saved := first.state())
    assert saved.keys() == second.state().keys()
    assert all(np.array_equal(saved[name], values) for name, values in second.state().items())


def test_training_restarts_each_copy_in_turn():
    settings = {"copies": 40, "rollout_steps": 420}
    learner = learner_after_a_rollout(Scenario(), "ack", **settings)
    ages = learner.collectors[0]._channel.state.age
    ages[:] = 10**6
    learner.collectors[0]._channel.state.erasure[:] = 1
    restarted = []
    for _ in range(2):
        learner.improve()
        restarted.append((ages.reshape(40, -1).max(axis=1) < 10**6).sum())
    assert restarted == [20, 40]
