"""What a release did, as values that later releases must give again.

`python tests/released.py FILE` records them with whichever aoi-gym is installed. A release's record
holds every case that was listed here when it was made.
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

RELEASES = Path(__file__).parent / "stored"
STORED, STORED_V2, STORED_V3 = RELEASES / "v1", RELEASES / "v2", RELEASES / "v3"
LOSSY = {"cluster_size": 3, "n_clusters": 3, "w": 0.3, "z": 3, "erasure": 0.25}
UNEQUAL = {
    "cluster_size": 4,
    "w": 0.7,
    "erasure": (0.75, 0.5, 0.25, 0),
    "arrival": (0.4, 0.3, 0.2, 0.1),
    "weights": (4, 1),
}
CHANGING = {"cluster_size": 5, "erasure": 0.3, "burst": 0.7, "churn": 0.02, "capacity": 2}
PRICED = {"cluster_size": 4, "arrival": 0.5, "churn": 0.01, "price": 2.0, "penalty": "deadline:9"}


class Backoff(aoi_gym.Policy):
    feedback = "ack"

    def reset(self, scenario, size, rng):
        self.probability = np.empty(size)

    def act(self, view, rng):
        failed = (view.since_attempt == 1) & (view.age > 1)
        self.probability[failed] = np.maximum(self.probability[failed] / 2, 0.05)
        self.probability[view.fresh | (view.age == 1)] = 0.15
        return rng.random(len(failed)) < self.probability


class Waits(aoi_gym.Policy):
    history = 1

    def act(self, view, rng):
        return (view.since_attempt + view.gaps[:, 0] > 16) & (rng.random(len(view.fresh)) < 0.3)


def retries(user, threshold=9):
    if user.since_attempt == 1:
        user.memory[0] = user.heard == 2
    is_due = user.gain * user.weight >= threshold + user.gaps[0] / user.n_users
    return 0.5 * is_due * (user.memory[0] == 0 or user.draw < 0.6)


RETRIES = aoi_gym.rule(feedback="sense", memory=1, history=1)(retries)
#: Settings that need no tuning, and policy files, with the scenario that each is played in.
LATER_POLICIES = {
    "rule": (RETRIES, UNEQUAL),
    "Backoff, unequal": (Backoff(), UNEQUAL),
    "Waits, unequal": (Waits(), UNEQUAL),
    "analytic, unequal": ("analytic", UNEQUAL),
    "ack table, unequal": ("threshold-aloha:threshold=6,p=0.3", UNEQUAL),
    "frames, unequal": ("jittered-frame:length=8,window=0.7,drift=0.4,tilt=1", UNEQUAL),
    "wait-and-go, unequal": ("wait-and-go:H=3,p=0.3,tilt=0.5", UNEQUAL),
    "slot-keeping": ("slot-keeping:period=15,leave=0.01", {}),
    "quick-retry": ("quick-retry:threshold=6,p=0.15,stale=2,tilt=0.5,slip=0.1", UNEQUAL),
    "thinning": ("thinning:threshold=6", LOSSY),
    "give-way": ("give-way:threshold=6,stale=2,tilt=0.5", UNEQUAL),
    "paced none": (STORED_V2 / "policies" / "general.npz", {}),
    "paced none, unequal": (STORED_V2 / "policies" / "none-unequal.npz", UNEQUAL),
    "paced ack": (STORED_V2 / "policies" / "ack.npz", {}),
    "paced ack, unequal": (STORED_V2 / "policies" / "ack-unequal.npz", UNEQUAL),
    "paced sense, unequal": (STORED_V2 / "policies" / "sense-unequal.npz", UNEQUAL),
}
CHURNING_POLICIES = {
    "rule, churn": RETRIES,
    "Backoff, churn": Backoff(),
    "Waits, churn": Waits(),
    "analytic, churn": "analytic",
    "frames, churn": "jittered-frame:length=8,window=0.7,drift=0.4",
    "slot-keeping, churn": "slot-keeping:period=6,leave=0.01",
    "backoff": "backoff:window=8,doublings=2",
    "sticky-slot": "sticky-slot:period=6,patience=2",
    "l-mac": "l-mac:period=6,beta=0.8",
    "aloha-q": "aloha-q:frame=6,rate=0.2",
    "take-turns": "take-turns:p=0.7,quiet=3",
    "soft-turns": "soft-turns:threshold=6,turn=0.5",
    "zero-collision": "zero-collision:period=6,patience=2,p=0.5",
    **{
        f"learned {level}, churn": STORED_V3 / f"run-{level}" / "policy.npz"
        for level in ("none", "ack", "sense")
    },
}
LATER_POLICIES |= {name: (policy, CHANGING) for name, policy in CHURNING_POLICIES.items()}
CONTROLLERS = {
    "max-weight": ("max-weight:idle_after=4", UNEQUAL),
    "whittle": ("whittle", UNEQUAL),
    "schedule, unequal": ("schedule", UNEQUAL),
    "central, unequal": (STORED_V2 / "policies" / "central-unequal.npz", UNEQUAL),
    "link-aware": ("link-aware:idle_after=4,power=2", CHANGING),
    "whittle, priced": ("whittle", PRICED),
    "central, churn": (STORED_V3 / "run-central" / "policy.npz", CHANGING),
}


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
    for name in ("Channel", "Scheduler", "User", "Markov"):
        yield f"{name} unequal", (f"AoI/{name}-v0", UNEQUAL)
        yield f"{name} vector reward", (f"AoI/{name}-v0", {"reward": "vector", "z": 2})
    for label, (policy, scenario) in LATER_POLICIES.items():
        own = {"peers": policy, "feedback": "sense", "history": 2}
        yield f"User sensing {label}", ("AoI/User-v0", scenario | own)
    yield from _settings_of_version_4()


def _settings_of_version_4():
    for name in ("Channel", "Scheduler", "User", "Markov"):
        for label, settings in (("changing", CHANGING), ("priced", PRICED)):
            yield f"{name} {label}", (f"AoI/{name}-v0", settings)
        yield f"{name} scaled", (f"AoI/{name}-v0", CHANGING | {"reward": "scaled"})
        yield f"{name} priced vector", (f"AoI/{name}-v0", PRICED | {"reward": "vector"})
    for penalty in ("log", "exp:0.02"):
        yield f"Channel {penalty} penalty", ("AoI/Channel-v0", {"penalty": penalty, "z": 2})
    aids = {"reward": "own", "starts": "mixed"}
    yield "Scheduler ranked", ("AoI/Scheduler-v0", CHANGING | aids | {"observation": "ranked"})
    for level in ("none", "ack", "sense"):
        for observation, period in (("memory", None), ("memory", 6), ("periodic", 6)):
            shown = {"feedback": level, "observation": observation, "period": period}
            settings = CHANGING | {"arrival": 0.6} | aids | shown
            yield f"User {level} {observation} {period}", ("AoI/User-v0", settings)


ENVIRONMENTS = dict(_settings())
MODEL_TASK, MODELS = aoi_gym.suite.VERSIONS[2]["ack/paper"], ("ppo.zip", "dqn.zip")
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
    if feedback == "sense":
        settings |= {"arrival": (0.2, 0.5, 1), "weights": (3, 2, 1)}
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


def controller_trajectory(name):
    policy, scenario = CONTROLLERS[name]
    env = gym.make_vec("AoI/Scheduler-v0", 3, **scenario)
    env.reset(seed=7)
    act = aoi_gym.policy_actor(policy, env)
    return _digest(env.step(act())[0] for _ in range(60))


def task_trajectory(name):
    """Of every environment that a task of suite 2 hands out, through several episodes."""
    task, short = aoi_gym.suite.VERSIONS[2][name], {"max_episode_steps": 20}
    single, vector = task.make_env(**short), task.vector_env(3, **short)
    shared, rng = task.make_sb3_env(3, seed=3, **short), np.random.default_rng(0)
    seen = [single.reset(seed=3)[0], vector.reset(seed=3)[0], shared.reset()]

    def actions(shape):
        return (rng.random(shape) < 0.15) * (1 + (task.feedback == "central"))

    for _ in range(60):
        for env, shape in (
            (single, single.action_space.shape),
            (vector, vector.num_envs),
            (shared, shared.num_envs),
        ):
            observations, rewards, *flags, _ = env.step(actions(shape))
            seen += [observations, np.round(rewards, 5), *flags]
        seen.append(np.round(vector.critic_observations(), 3))
    return _digest(seen)


def model_score(name):
    """Of a stable-baselines3 zip, which tells its own settings."""
    policy, scenario = aoi_gym.as_policy(STORED_V3 / "models" / name), MODEL_TASK.scenario
    result = aoi_gym.evaluate(policy, scenario, runs=40, slots=1000, warmup=500, seed=5)
    return {"objective": result.objective, "ci95": result.ci95, "params": result.params}


def score(name):
    policy, scenario = (LATER_POLICIES | CONTROLLERS).get(name) or (POLICIES[name], {"z": 2})
    result = aoi_gym.evaluate(policy, aoi_gym.Scenario(**scenario), runs=60, slots=3000, seed=5)
    return {"objective": result.objective, "ci95": result.ci95, "exact": result.exact}


def suite_tasks(version=1):
    """What defines each task of a suite."""
    return {
        name: [str(task.scenario), task.feedback, task.reference, task.reference_policy]
        + [getattr(task.method, setting) for setting in ("runs", "slots", "seed", "warmup")]
        for name, task in aoi_gym.suite.VERSIONS[version].items()
    }


def surface():
    """Public names with their parameters, the commands' flags, and the keys of a row."""
    found = {"row": list(aoi_gym.evaluate("aloha", slots=10).to_dict())}
    found["policies"] = aoi_gym.policy_names()
    for module in (aoi_gym, aoi_gym.theory, aoi_gym.agents, aoi_gym.suite):
        for name in module.__all__:
            value = getattr(module, name)
            if not callable(value):
                found[f"{module.__name__}.{name}"] = []
                continue
            is_error = isinstance(value, type) and issubclass(value, Exception)
            listed = [] if is_error else inspect.signature(value).parameters.values()
            named = [p for p in listed if p.kind != p.VAR_KEYWORD]
            found[f"{module.__name__}.{name}"] = [
                f"{p.name}={p.default!r}" if p.kind == p.KEYWORD_ONLY else f"{place}:{p.name}"
                for place, p in enumerate(named)
            ]
    for kind in (aoi_gym.Scenario, aoi_gym.Result, aoi_gym.suite.Task, aoi_gym.suite.Report):
        found[f"{kind.__name__} members"] = [name for name in dir(kind) if name[0] != "_"]
    report = aoi_gym.suite.run("aloha", jobs=1)
    found["suite row"], found["suite summary"] = list(report.tasks[0]), list(report.summary[0])
    for name, command in main.commands.items():
        found[f"aoi-gym {name}"] = [flag for option in command.params for flag in option.opts]
    return found


if __name__ == "__main__":
    record = {
        "version": aoi_gym.__version__,
        "trajectories": {name: trajectory(name) for name in ENVIRONMENTS},
        "team_trajectories": {level: team_trajectory(level) for level in ("none", "ack", "sense")},
        "controller_trajectories": {name: controller_trajectory(name) for name in CONTROLLERS},
        "scores": {name: score(name) for name in POLICIES | LATER_POLICIES | CONTROLLERS},
        "task_trajectories": {name: task_trajectory(name) for name in aoi_gym.suite.VERSIONS[2]},
        "model_scores": {name: model_score(name) for name in MODELS},
        "suite_tasks": suite_tasks(),
        "suite_2_tasks": suite_tasks(2),
        "surface": surface(),
    }
    Path(sys.argv[1]).write_text(json.dumps(record, indent=1) + "\n")
