"""PPO in one file, in the style of CleanRL: one policy for all users, on `vector_env`.

Usage: python examples/cleanrl_ppo.py [TASK [STEPS]]
"""

import sys

import torch
from torch import nn
from torch.distributions import Categorical

import aoi_gym

ROLLOUT_STEPS, MINIBATCHES = 64, 16
LEARNING_RATE, CLIP_RANGE = 5e-3, 0.2


def network(inputs: int, outputs: int, last_gain: float) -> nn.Sequential:
    layers = [nn.Linear(inputs, 32), nn.Linear(32, 32), nn.Linear(32, outputs)]
    for layer, gain in zip(layers, (2**0.5, 2**0.5, last_gain), strict=True):
        nn.init.orthogonal_(layer.weight, gain)
        nn.init.zeros_(layer.bias)
    return nn.Sequential(layers[0], nn.Tanh(), layers[1], nn.Tanh(), layers[2])


@torch.no_grad()
def collect(envs, observations, was_reset, actor, critic, gamma, gae_lambda):
    """One rollout's samples, and the observations and the flags to carry on from."""
    steps = []
    for _ in range(ROLLOUT_STEPS):
        choice = Categorical(logits=actor(observations))
        actions = choice.sample()
        following, rewards, _, truncated, _ = envs.step(actions.numpy())
        rewards, truncated = torch.as_tensor(rewards).float(), torch.as_tensor(truncated)
        steps.append(
            (observations, actions, choice.log_prob(actions), rewards, truncated, was_reset)
        )
        # After a truncation, Gymnasium spends the row's next step on resetting it.
        observations, was_reset = torch.as_tensor(following), truncated
    seen, actions, log_probabilities, rewards, truncated, resets = map(
        torch.stack, zip(*steps, strict=True)
    )

    # No episode terminates, so every step bootstraps from the observation after it.
    values = critic(torch.cat([seen, observations[None]]))[..., 0]
    advantages, later = torch.zeros_like(rewards), 0
    for step in reversed(range(ROLLOUT_STEPS)):
        error = rewards[step] + gamma * values[step + 1] - values[step]
        advantages[step] = later = error + gamma * gae_lambda * later * ~truncated[step]
    samples = (seen, actions, log_probabilities, advantages, advantages + values[:-1])
    return [part[~resets] for part in samples], observations, was_reset


def improve(samples, actor, critic, optimiser) -> None:
    for rows in torch.randperm(len(samples[0])).chunk(MINIBATCHES):
        seen, actions, old_log_probabilities, advantages, returns = (part[rows] for part in samples)
        advantages = (advantages - advantages.mean()) / (advantages.std() + 1e-8)
        log_probabilities = Categorical(logits=actor(seen)).log_prob(actions)
        ratios = (log_probabilities - old_log_probabilities).exp()
        clipped = ratios.clamp(1 - CLIP_RANGE, 1 + CLIP_RANGE)
        actor_loss = -torch.min(ratios * advantages, clipped * advantages).mean()
        critic_loss = (critic(seen)[:, 0] - returns).square().mean()
        optimiser.zero_grad()
        (actor_loss + 0.5 * critic_loss).backward()
        optimiser.step()


def train(task: aoi_gym.suite.Task, steps: int, seed: int = 0) -> aoi_gym.Policy:
    torch.manual_seed(seed)
    envs = task.vector_env()  # with reward="own", observation="memory" and starts="mixed"
    inputs = envs.single_observation_space.shape[0]
    actor = network(inputs, envs.single_action_space.n, last_gain=0.01)
    critic = network(inputs, 1, last_gain=1)
    optimiser = torch.optim.Adam([*actor.parameters(), *critic.parameters()], eps=1e-5)
    discounts = task.ppo_settings["gamma"], task.ppo_settings["gae_lambda"]

    observations = torch.as_tensor(envs.reset(seed=seed)[0])
    was_reset = torch.zeros(envs.num_envs, dtype=torch.bool)
    rollouts = steps // (ROLLOUT_STEPS * envs.num_envs)
    for rollout in range(rollouts):
        optimiser.param_groups[0]["lr"] = LEARNING_RATE * (1 - rollout / rollouts)
        samples, observations, was_reset = collect(
            envs, observations, was_reset, actor, critic, *discounts
        )
        improve(samples, actor, critic, optimiser)
    return aoi_gym.as_policy(actor, env=envs, output="logits")


if __name__ == "__main__":
    torch.set_num_threads(1)
    task = aoi_gym.suite.task(sys.argv[1] if sys.argv[1:] else "sense/unequal")
    policy = train(task, int(sys.argv[2]) if sys.argv[2:] else 5_000_000)
    for name, each in (("PPO", policy), (task.reference_policy, task.reference_policy)):
        print(f"{name} scores {task.score(task.evaluate(each).objective):.3f}")
