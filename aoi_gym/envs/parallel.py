"""The channel as a PettingZoo parallel environment."""

import copy
import numbers
from collections.abc import Mapping
from typing import Any

from gymnasium import Space
from gymnasium.error import ResetNeeded
from gymnasium.utils import seeding
from pettingzoo import ParallelEnv

from aoi_gym.envs import EPISODE_SLOTS
from aoi_gym.envs.episodes import episode_limit
from aoi_gym.envs.task import RENDER_MODES
from aoi_gym.envs.user_tasks import TeamTask
from aoi_gym.envs.viewer import RENDER_FPS, Viewer
from aoi_gym.envs.views import TaskView
from aoi_gym.observations.controllers import central_observations, central_space
from aoi_gym.support.arrays import Features
from aoi_gym.support.checks import shown
from aoi_gym.support.errors import InputError

ByAgent = dict[str, Any]


class ChannelParallelEnv(TaskView, ParallelEnv):  # type: ignore[misc]
    """Every user is an agent, named `user_{cluster}_{n}`.

    Actions, observations and arguments are those of `vector_env`. An episode is
    `max_episode_steps` slots (PettingZoo's `max_cycles`). The agents' infos hold no ages, so
    nothing leaks through them; a centralised critic reads `state()`.
    """

    metadata = {  # noqa: RUF012
        "name": "aoi_channel_v0",
        "render_modes": list(RENDER_MODES),
        "render_fps": RENDER_FPS,
        "is_parallelizable": True,
    }

    task: TeamTask

    def __init__(self, max_episode_steps: int | None = EPISODE_SLOTS, **settings: Any) -> None:
        self.max_cycles = episode_limit(settings.pop("max_cycles", max_episode_steps))
        self.task = TeamTask(None, **settings)
        self.render_mode = self.task.render_mode
        self.possible_agents = [
            f"user_{cluster}_{user}"
            for cluster in range(self.scenario.n_clusters)
            for user in range(self.task.learners)
        ]
        self.agents: list[str] = []
        #: For TorchRL, which would otherwise make a group, and so a policy, of each cluster.
        self.group_map = {"users": list(self.possible_agents)}
        #: For wrappers, such as SuperSuit's. The channel has a stream of its own.
        self.np_random, _ = seeding.np_random()
        self.observation_spaces = self._for_each_agent(self.task.observation_space)
        self.action_spaces = self._for_each_agent(self.task.action_space)
        self.state_space = central_space(self.scenario)
        self._viewer = Viewer(self.task)

    def observation_space(self, agent: str) -> Space[Any]:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Space[Any]:
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[ByAgent, ByAgent]:
        # PettingZoo's own API test passes the key "options", which deserves no warning.
        self.task.reset(seed, {k: v for k, v in (options or {}).items() if k != "options"})
        if isinstance(seed, numbers.Real):
            self.np_random, _ = seeding.np_random(int(seed))
        self.agents = list(self.possible_agents)
        return self._observations(), self._infos()

    def step(self, actions: Mapping[str, Any]) -> tuple[ByAgent, ...]:
        agents = self.agents
        if not agents:
            raise ResetNeeded("no episode is running: call reset()")
        if not isinstance(actions, Mapping):
            raise InputError(f"actions must be a dict by agent, got {shown(actions)}")
        if actions.keys() != set(agents):
            odd = sorted(map(str, actions.keys() ^ set(agents)))
            raise InputError(f"actions must name every agent and no other; see {shown(odd)}")
        by_row = self.task.step([actions[agent] for agent in agents])
        rewards = dict(
            zip(agents, by_row if self.task.has_vector_reward else by_row.tolist(), strict=True)
        )
        over = self.task.channel.slot >= self.max_cycles
        if over:
            self.agents = []
        terminated, truncated = dict.fromkeys(agents, False), dict.fromkeys(agents, over)
        return self._observations(), rewards, terminated, truncated, self._infos()

    def state(self) -> Features:
        """Every age, as `AoI/Channel-v0` observes them."""
        state: Features = central_observations(self.scenario, self.task.channel.state)[0]
        return state

    def render(self) -> Any:
        return self._viewer.render()

    def close(self) -> None:
        self._viewer.close()

    def _observations(self) -> ByAgent:
        if self.render_mode == "human":
            self.render()
        return dict(zip(self.possible_agents, self.task.observe(), strict=True))

    def _infos(self) -> ByAgent:
        return dict(zip(self.possible_agents, self.task.news_by_row(), strict=True))

    def _for_each_agent(self, space: Space[Any]) -> dict[str, Space[Any]]:
        """Separate objects, so that seeding one agent's space leaves the others alone."""
        return {agent: copy.copy(space) for agent in self.possible_agents}
