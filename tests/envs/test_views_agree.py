"""Every view of the channel, and `evaluate`, tell the same story."""

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import PPO

import aoi_gym
from aoi_gym import InputError, Scenario, TablePolicy, as_policy, evaluate, policy_actor


@pytest.mark.parametrize("feedback", ["none", "ack"])
def test_the_same_actions_give_the_same_ages_and_rewards(feedback):
    scenario = {"cluster_size": 3, "n_clusters": 2, "w": 0.3, "z": 2, "erasure": 0.25}
    single = gym.make("AoI/Channel-v0", **scenario)
    vector = gym.make_vec("AoI/Channel-v0", 1, **scenario)
    central = aoi_gym.make_sb3_env("AoI/Channel-v0", 1, seed=5, **scenario)
    plain = {"feedback": feedback, "history": 2, "reward": "cost", "starts": "random"}
    zoo = aoi_gym.parallel_env(**plain, **scenario)
    shared = aoi_gym.make_sb3_env(num_envs=1, seed=5, **plain, **scenario)
    for env in (single, vector, zoo):
        env.reset(seed=5)
    central.reset()
    shared.reset()
    for action in (np.random.default_rng(0).random((200, 6)) < 0.25).astype(int):
        observation, reward, _, _, info = single.step(action)
        by_agent, zoo_rewards, *_ = zoo.step(dict(zip(zoo.agents, action, strict=True)))
        by_row, row_rewards, *_ = shared.step(action)
        others = [*vector.step([action])[1], *central.step(action[None])[1]]
        assert [*others, *zoo_rewards.values(), *row_rewards] == pytest.approx([reward] * 14)
        assert np.array_equal(list(by_agent.values()), by_row)
        assert np.array_equal(zoo.state(), observation)
        for view in (vector, central, zoo, shared):
            assert np.array_equal(np.reshape(view.age_active, (2, 3)), info["age_active"])
            assert view.age_passive == info["age_passive"]


def test_the_scheduler_is_the_channel_with_one_choice_per_cluster():
    scheduler, channel = gym.make("AoI/Scheduler-v0"), gym.make("AoI/Channel-v0")
    scheduler.reset(seed=0)
    channel.reset(seed=0)
    for choices in np.random.default_rng(0).integers(8, size=(50, 2)):
        sending = choices[:, None] == np.arange(1, 8)
        assert np.array_equal(scheduler.step(choices)[0], channel.step(sending.reshape(-1))[0])


@pytest.mark.parametrize("feedback", ["none", "ack"])
def test_a_none_observation_ignores_the_other_users(feedback):
    def observed(others):
        env = gym.make("AoI/User-v0", feedback=feedback, history=3, peers=TablePolicy([others]))
        return [env.reset(seed=0)[0], *(env.step(slot % 4 == 0)[0] for slot in range(40))]

    assert np.array_equal(observed(0), observed(1)) == (feedback == "none")


def test_the_start_is_no_common_clock():
    first = aoi_gym.make_sb3_env(num_envs=200, seed=0).reset()
    assert len(np.unique(first[:, 0])) == 21


@pytest.mark.parametrize(
    ("env_id", "policy", "settings"),
    [
        ("AoI/Channel-v0", "analytic", {}),
        ("AoI/Channel-v0", "jittered-frame:length=12,window=0.7,drift=0.4", {}),
        ("AoI/Scheduler-v0", "schedule", {}),
        ("AoI/Scheduler-v0", "ppo-central", {}),
        ("AoI/User-v0", "analytic", {}),
        ("AoI/User-v0", "ppo-ack", {"feedback": "ack", "peers": "ppo-ack"}),
        (
            "AoI/User-v0",
            "threshold-aloha:threshold=16,p=0.3",
            {"feedback": "ack", "peers": "threshold-aloha:threshold=16,p=0.3"},
        ),
        ("AoI/Markov-v0", "analytic", {"block_slots": 2}),
    ],
)
def test_mean_reward_is_minus_the_score(env_id, policy, settings):
    envs = gym.make_vec(env_id, 128, max_episode_steps=-1, **settings)
    envs.reset(seed=0)
    act = policy_actor(policy, envs)
    costs = -np.mean([envs.step(act())[1] for _ in range(2000)][500:], axis=0)
    result = evaluate(policy, runs=128, slots=2000)
    noise = np.hypot(costs.std() / np.sqrt(128), (result.ci95[1] - result.objective) / 2)
    assert costs.mean() == pytest.approx(result.objective, abs=4 * noise + 1e-3)


def test_a_policy_cannot_play_below_its_level():
    with pytest.raises(InputError, match="needs feedback 'ack'"):
        policy_actor("threshold-aloha", gym.make("AoI/User-v0"))
    with pytest.raises(InputError, match=r"only play an \(r, s\) policy"):
        policy_actor("ata", gym.make("AoI/Markov-v0"))


def test_ppo_bootstraps_a_truncation_from_the_last_observation():
    def make(limit):
        return aoi_gym.make_sb3_env(num_envs=1, seed=3, max_episode_steps=limit)

    model = PPO("MlpPolicy", make(8), n_steps=8, batch_size=112, learning_rate=0.0, device="cpu")
    buffer, endless = model.learn(1).rollout_buffer, make(None)
    endless.reset()
    for actions in buffer.actions.reshape(14, 8).T:
        last, rewards, *_ = endless.step(actions)
    values = model.policy.predict_values(torch.as_tensor(last)).detach().numpy()[:, 0]
    assert buffer.rewards[-1] == pytest.approx(rewards + model.gamma * values, rel=1e-5)


def test_a_function_of_observations_scores_like_its_table():
    def rule(observations, rng):
        since_attempt = np.round((observations[:, 0] + 1) * 14)
        return (since_attempt > 8) & (rng.random(len(observations)) < 0.25)

    result = evaluate(as_policy(rule), runs=40, slots=4000)
    assert result.objective == pytest.approx(
        evaluate("wait-and-go:H=8,p=0.25").objective, rel=0.015
    )


def test_a_function_of_one_observation():
    def serve_oldest(observation):
        return 1 + observation[:-1].reshape(2, 7).argmax(axis=1)

    policy = as_policy(serve_oldest, "AoI/Scheduler-v0", batched=False)
    assert evaluate(policy, Scenario(w=1), runs=2, slots=70, warmup=7).objective == 4
    with pytest.raises(InputError, match="batched=False"):
        evaluate(as_policy(lambda observation: 1))


def test_a_models_actions_are_sampled_and_its_inputs_checked():
    model = PPO("MlpPolicy", aoi_gym.make_sb3_env(num_envs=1, feedback="ack"), device="cpu")
    result = evaluate(as_policy(model, feedback="ack"), slots=100, warmup=0)
    assert result.attempts == pytest.approx(3.5, rel=0.05)
    with pytest.raises(InputError, match="does not fit"):
        evaluate(as_policy(model, history=2))
