"""What a release did, as values that later releases must give again.

`python tests/released.py FILE` records them with whichever aoi-gym is installed.
"""

import hashlib
import inspect
import json
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np

import aoi_gym
from aoi_gym.cli import main

STORED = Path(__file__).parent / "stored" / "v1"
LOSSY = {"cluster_size": 3, "n_clusters": 3, "w": 0.3, "z": 3, "erasure": 0.25}


class Backoff(aoi_gym.Policy):
    feedback = "ack"

    def reset(self, scenario, size, rng):
        self.chance = np.empty(size)

    def act(self, view, rng):
        failed = (view.since_attempt == 1) & (view.age > 1)
        self.chance[failed] = np.maximum(self.chance[failed] / 2, 0.05)
        self.chance[view.fresh | (view.age == 1)] = 0.15
        return rng.random(len(failed)) < self.chance


class Waits(aoi_gym.Policy):
    history = 1

    def act(self, view, rng):
        return (view.since_attempt + view.gaps[:, 0] > 16) & (rng.random(len(view.fresh)) < 0.3)


def _settings():
    for name in ("Channel", "Scheduler", "User", "Markov"):
        for label, settings in (("default", {}), ("lossy", LOSSY), ("z2", {"z": 2, "w": 1})):
            yield f"{name} {label}", (f"AoI/{name}-v0", settings)
    yield "Channel log", ("AoI/Channel-v0", {"reward": "log"})
    yield "User ack", ("AoI/User-v0", {"feedback": "ack", "history": 3, **LOSSY})
    peers = {
        "ack table": "threshold-aloha:threshold=16,p=0.3",
        "frames": "jittered-frame:length=12,window=0.7,drift=0.4",
        "Backoff": Backoff(),
        "Waits": Waits(),
        "learned ack": STORED / "policies" / "ack.npz",
    }
    for label, policy in peers.items():
        yield f"User among {label}", ("AoI/User-v0", {"peers": policy})


ENVIRONMENTS = dict(_settings())
POLICIES = {
    **{name: name for name in ("analytic", "exact-markov", "aloha", "optimal-aloha", "ata")},
    "wait-and-go": "wait-and-go:H=8,p=0.25",
    "jittered-frame": "jittered-frame:length=12,window=0.7,drift=0.4",
    "threshold-aloha": "threshold-aloha:threshold=16,p=0.27",
    "schedule": "schedule",
    "Backoff": Backoff(),
    "Waits": Waits(),
    **{file.name: file for file in sorted((STORED / "policies").glob("*.npz"))},
}


def _digest(arrays):
    return hashlib.sha256(b"".join(np.asarray(array).tobytes() for array in arrays)).hexdigest()


def trajectory(name):
    """Of three episodes, alone and in a batch. Rescaled rewards may differ by a rounding."""
    env_id, settings = ENVIRONMENTS[name]
    seen, rng = [], np.random.default_rng(0)
    for copies in (None, 3):
        make = gym.make if copies is None else gym.make_vec
        env = make(env_id, max_episode_steps=40, **settings, **({"num_envs": 3} if copies else {}))
        space = env.action_space
        for episode in range(3):
            seen.append(env.reset(seed=None if episode else 7)[0])
            for _ in range(40):
                draws = rng.random(space.shape)
                action = {"Markov": draws - 0.7, "Scheduler": (draws * 4).astype(int)}.get(
                    name.split()[0], (draws < 0.15).astype(int)
                )
                observation, reward, _, truncated, info = env.step(action)
                reward = np.round(reward, 6) if "reward" in settings else reward
                seen += [observation, reward, truncated, info["age_active"], info["age_passive"]]
    return _digest(seen)


def team_trajectory(feedback):
    """Of the two views in which every user acts."""
    settings = {"feedback": feedback, "history": 2, "max_episode_steps": 25, **LOSSY}
    zoo, shared = (
        aoi_gym.parallel_env(**settings),
        aoi_gym.make_sb3_env(None, 2, seed=3, **settings),
    )
    seen = [*zoo.reset(seed=3)[0].values(), shared.reset()]
    for actions in (np.random.default_rng(0).random((60, 18)) < 0.2).astype(int):
        if not zoo.agents:
            zoo.reset()
        observations, rewards, *_ = zoo.step(dict(zip(zoo.agents, actions, strict=False)))
        seen += [*observations.values(), *rewards.values(), zoo.state(), *shared.step(actions)[:3]]
    return _digest(seen)


def score(name):
    result = aoi_gym.evaluate(POLICIES[name], aoi_gym.Scenario(z=2), runs=60, slots=3000, seed=5)
    return {"objective": result.objective, "ci95": result.ci95, "exact": result.exact}


def surface():
    """Public names with their parameters, the commands' flags, and the keys of a row."""
    found = {"row": list(aoi_gym.evaluate("aloha", slots=10).to_dict())}
    found["policies"] = aoi_gym.policy_names()
    for module in (aoi_gym, aoi_gym.theory, aoi_gym.agents):
        for name in module.__all__:
            value = getattr(module, name)
            is_error = isinstance(value, type) and issubclass(value, Exception)
            listed = [] if is_error else inspect.signature(value).parameters.values()
            named = [p for p in listed if p.kind != p.VAR_KEYWORD]
            found[f"{module.__name__}.{name}"] = [
                f"{p.name}={p.default!r}" if p.kind == p.KEYWORD_ONLY else f"{place}:{p.name}"
                for place, p in enumerate(named)
            ]
    for name, command in main.commands.items():
        found[f"aoi-gym {name}"] = [flag for option in command.params for flag in option.opts]
    return found


if __name__ == "__main__":
    record = {
        "version": aoi_gym.__version__,
        "trajectories": {name: trajectory(name) for name in ENVIRONMENTS},
        "team_trajectories": {level: team_trajectory(level) for level in ("none", "ack")},
        "scores": {name: score(name) for name in POLICIES},
        "surface": surface(),
    }
    Path(sys.argv[1]).write_text(json.dumps(record, indent=1) + "\n")
