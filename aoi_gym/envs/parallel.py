"""The channel as a PettingZoo parallel environment."""

import copy
import math
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import Space
from gymnasium.error import ResetNeeded
from gymnasium.utils import seeding
from pettingzoo import ParallelEnv

from aoi_gym.envs.views import RENDER_FPS, TEAM, SimulatorView, Viewer, new_simulator
from aoi_gym.model.levels import USER_LEVELS, level_named
from aoi_gym.observations.controls import CHANNEL, Controls, from_python
from aoi_gym.simulators.simulator import RENDER_MODES, episode_limit
from aoi_gym.simulators.users import TeamSimulator
from aoi_gym.support.arrays import Features
from aoi_gym.support.checks import InputError, choice, shown
from aoi_gym.support.settings import EPISODE_STEPS

ByAgent = dict[str, Any]
_MOST_NAMES_AHEAD = 10_000


class ChannelParallelEnv(SimulatorView, ParallelEnv):  # type: ignore[misc]
    """Every user is an agent, named `user_{cluster}_{n}`.

    Actions, observations and arguments are those of `vector_env`. An episode is
    `max_episode_steps` slots (PettingZoo's `max_cycles`). The agents' infos hold no ages, so
    nothing leaks through them; a centralised critic reads `state()`.

    A user that leaves is terminated. One that joins is a new agent, whose n is the next that its
    cluster has not used. With `seats="all"` each seat is one agent instead, taken or not.
    """

    metadata = {  # noqa: RUF012
        "name": "aoi_channel_v1",
        "render_modes": list(RENDER_MODES),
        "render_fps": RENDER_FPS,
        "is_parallelizable": True,
    }
    simulator: TeamSimulator

    def __init__(self, seats: str = "present", **settings: Any) -> None:
        limits = [settings.pop(x) for x in ("max_cycles", "max_episode_steps") if x in settings]
        level_named("feedback for PettingZoo", settings.get("feedback", "none"), USER_LEVELS)
        simulator = new_simulator(TEAM, None, settings | {"seats": "all"})
        assert isinstance(simulator, TeamSimulator)
        self.simulator = simulator
        self.render_mode = simulator.render_mode
        scenario = simulator.scenario
        self.max_cycles = episode_limit(
            [*limits, simulator.usual_episode_steps(EPISODE_STEPS["User"])][0]
        )
        self._follows_users = choice("seats", seats, ("present", "all")) == "present" and bool(
            simulator.news_names
        )
        self._seats = simulator.rows // scenario.n_clusters
        names = range(self._seats + self._most_newcomers() * self._follows_users)
        self.possible_agents = [f"user_{c}_{n}" for c in range(scenario.n_clusters) for n in names]
        self.agents: list[str] = []
        #: For TorchRL, which would otherwise make a group, and so a policy, of each cluster.
        self.group_map = {"users": list(self.possible_agents)}
        #: For wrappers, such as SuperSuit's. The channel has a stream of its own.
        self.np_random, _ = seeding.np_random()
        self.observation_spaces: dict[str, Space[Any]] = {}
        self.action_spaces: dict[str, Space[Any]] = {}
        for agent in self.possible_agents:
            self._add_spaces(agent)
        self._controls = Controls.of(CHANNEL, scenario)
        self.state_space, self._viewer = self._controls.observation_space, Viewer(simulator)

    def observation_space(self, agent: str) -> Space[Any]:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Space[Any]:
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[ByAgent, ByAgent]:
        # PettingZoo's own API test passes the key "options", which deserves no warning.
        self.simulator.reset(seed, {k: v for k, v in (options or {}).items() if k != "options"})
        if isinstance(seed, numbers.Real):
            self.np_random, _ = seeding.np_random(int(seed))
        self._named = [self._seats] * self.scenario.n_clusters
        is_taken = self.simulator.news().get("present", np.ones(self.simulator.rows, np.bool_))
        rows = np.flatnonzero(is_taken | (not self._follows_users)).tolist()
        self._rows = {f"user_{row // self._seats}_{row % self._seats}": row for row in rows}
        self.agents = list(self._rows)
        return self._observed(self.simulator.observe()), self.by_agent(self.simulator.news_by_row())

    def step(self, actions: Mapping[str, Any]) -> tuple[ByAgent, ...]:
        if not self.agents:
            raise ResetNeeded("no episode is running: call reset()")
        if not isinstance(actions, Mapping):
            raise InputError(f"actions must be a dict by agent, got {shown(actions)}")
        # Libraries with a fixed list of agents also act for those who are not there.
        if odd := (self._rows.keys() - actions.keys()) | (
            actions.keys() - self.action_spaces.keys()
        ):
            raise InputError(
                f"actions must name every agent and no other; see {shown(sorted(map(str, odd)))}"
            )
        by_row = [0] * self.simulator.rows
        for agent, row in self._rows.items():
            by_row[row] = actions[agent]
        seen, paid, *_ = self.simulator.step(by_row)
        rewards, before = self.by_agent(paid if paid.ndim > 1 else paid.tolist()), self._last_seen
        news, is_over = self.simulator.news_by_row(), self.simulator.channel.slot >= self.max_cycles
        gone = self._follow_users(news) if self._follows_users and not is_over else []
        rewards |= {agent: 0.0 * paid[0] for agent in self._rows if agent not in rewards}
        observations = self._observed(seen) | {agent: before[agent] for agent in gone}
        infos = self.by_agent(news) | {agent: dict.fromkeys(news[0], False) for agent in gone}
        self.agents = [] if is_over else list(self._rows)
        terminated = {agent: agent in gone for agent in rewards}
        return observations, rewards, terminated, dict.fromkeys(rewards, is_over), infos

    def state(self) -> Features:
        """Every age, as `AoI/Channel-v0` observes them."""
        own, ages = self.simulator.episode, np.empty(self._controls.width, np.float32)
        from_python(self._controls.observe)(own.state, own.settings, own.memory, own.users, ages)
        return ages

    def render(self) -> Any:
        return self._viewer.render()

    def close(self) -> None:
        self._viewer.close()

    def by_agent(self, by_row: Any) -> ByAgent:
        return {agent: by_row[row] for agent, row in self._rows.items()}

    def _observed(self, by_row: Features) -> ByAgent:
        if self.render_mode == "human":
            self.render()
        self._last_seen = self.by_agent(by_row)
        return dict(self._last_seen)

    def _follow_users(self, news: list[dict[str, Any]]) -> list[str]:
        """Names those who have joined, and returns those who have left."""
        gone = [agent for agent, row in self._rows.items() if news[row]["fresh"]]
        for agent in gone:
            del self._rows[agent]
        for row, each in enumerate(news):
            if each["fresh"] and each.get("present", True):
                cluster = row // self._seats
                self._rows[agent := f"user_{cluster}_{self._named[cluster]}"] = row
                self._named[cluster] += 1
                if agent not in self.action_spaces:
                    self.possible_agents.append(agent)
                    self._add_spaces(agent)
        return gone

    def _most_newcomers(self) -> int:
        """Of a cluster in an episode, almost surely. Libraries read `possible_agents` only once."""
        scenario, slots = self.scenario, min(self.max_cycles, 100 * EPISODE_STEPS["User"])
        replaced = scenario.churn * self._seats * slots
        resizes = scenario.resize * slots * bool(scenario.smallest)
        most = replaced + 5 * math.sqrt(replaced) + 3 * bool(replaced)
        most += self._seats * (resizes / 4 + 2 * math.sqrt(resizes))
        return min(math.ceil(most), _MOST_NAMES_AHEAD)

    def _add_spaces(self, agent: str) -> None:
        """Separate objects, so that seeding one agent's space leaves the others alone."""
        self.observation_spaces[agent] = copy.copy(self.simulator.observation_space)
        self.action_spaces[agent] = copy.copy(self.simulator.action_space)
