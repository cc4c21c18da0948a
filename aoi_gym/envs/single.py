"""The four Gymnasium environments."""

from collections.abc import Callable
from typing import Any, ClassVar

import gymnasium

from aoi_gym.envs.central_tasks import ChannelTask, MarkovTask
from aoi_gym.envs.ranked_tasks import scheduler_task
from aoi_gym.envs.task import RENDER_MODES, EnvTask
from aoi_gym.envs.user_tasks import UserTask
from aoi_gym.envs.viewer import RENDER_FPS, Viewer
from aoi_gym.envs.views import GymnasiumView
from aoi_gym.support.arrays import Features

_SHARED_MANUAL = """
    ## Reward

    Minus the cost w·mean(weight·f(active age)^z) + (1−w)·f(passive age)^z + price·(attempts for
    each user), read after the ages update. Its long-run mean is −F. Its ages are never clipped.

    ## Start and end

    Active ages start 1 to 3N above their packets' ages, and the passive age at 1, unless `reset` is
    given `options={"age_active": ..., "age_passive": ...}`. Episodes end by truncation only.

    ## Info

    `age_active` (C×N) and `age_passive`: the true ages, for logging and critics. With churn,
    `fresh` says who has just been replaced, so that a recurrent learner can clear its state.

    ## Arguments of every environment

    - `cluster_size=7`, `n_clusters=2`, `w=0.5`, `z=1`, `erasure=0.0`, `arrival=1.0`,
      `weights=1.0`, `churn=0.0`, `burst=0.0`, `capacity=1`, `price=0.0`, `penalty="power"`: the
      scenario.
    - `reward="cost"`. `"scaled"` divides it by the analytic policy's F. `"log"` gives
      −log(1 + scaled cost), which tames the heavy tail but changes what is optimal. `"vector"`
      gives minus the active and the passive cost, as MO-Gymnasium asks, and ignores w. With a
      price, a third part is minus the attempts for each user.
    - `render_mode=None`: `"ansi"`, `"rgb_array"` or `"human"`.
    """


class TaskEnv(GymnasiumView, gymnasium.Env[Features, Any]):
    metadata = {"render_modes": list(RENDER_MODES), "render_fps": RENDER_FPS}  # noqa: RUF012
    task_type: ClassVar[Callable[..., EnvTask]]

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        cls.__doc__ = (cls.__doc__ or "") + _SHARED_MANUAL

    def __init__(self, render_mode: str | None = None, **settings: Any) -> None:
        self.task = type(self).task_type(None, render_mode=render_mode, **settings)
        self.observation_space = self.task.observation_space
        self.action_space = self.task.action_space
        self.render_mode = self.task.render_mode
        self._viewer = Viewer(self.task)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Features, dict[str, Any]]:
        self._reset_task(seed, options)
        if self.render_mode == "human":
            self.render()
        info = {"age_active": self.age_active, "age_passive": self.age_passive}
        return self.task.observe()[0], self._with_news(info)

    def step(self, action: Any) -> tuple[Features, Any, bool, bool, dict[str, Any]]:
        observation, rewards, ages, passive_ages = self.task.transition(action)
        reward = rewards[0] if self.task.has_vector_reward else rewards.item()
        if self.render_mode == "human":
            self.render()
        info = {"age_active": ages, "age_passive": passive_ages.item()}
        return observation, reward, False, False, self._with_news(info)

    def render(self) -> Any:
        return self._viewer.render()

    def close(self) -> None:
        self._viewer.close()

    def _with_news(self, info: dict[str, Any]) -> dict[str, Any]:
        if self.task.has_news:
            info |= self.task.news_by_row()[0]
        return info


class ChannelEnv(TaskEnv):
    """`AoI/Channel-v0`: a controller decides, for every user, whether it transmits.

    Feedback level: central. A step is a slot, and an episode is 1,000 of them.

    ## Action

    `MultiBinary(C·N)`. User n of cluster c is at c·N + n.

    ## Observation

    `Box(-1, 1, (C·N + 1,))`: each active age a, in the action's order, as (a − N) / (a + N), and
    then the passive age in the same form with 1 + √N in place of N. With arrivals, the C·N
    gains follow in the form of the ages.
    """

    task_type = ChannelTask


class SchedulerEnv(TaskEnv):
    """`AoI/Scheduler-v0`: a controller picks up to `capacity` users in each cluster.

    Feedback level: central. A step is a slot, and an episode is 1,000 of them.

    ## Action

    `MultiDiscrete([N + 1] * C * capacity)`, cluster by cluster. 0 is nobody and n + 1 is user n. A
    user that is picked twice sends once.

    ## Observation

    `Box(-1, 1, (C·N + 1,))`: the age a of user n of cluster c, at c·N + n, as (a − N) / (a + N),
    and then the passive age in the same form with 1 + √N in place of N. With arrivals, the C·N
    gains follow in the form of the ages.
    """

    task_type = staticmethod(scheduler_task)


class UserEnv(TaskEnv):
    """`AoI/User-v0`: user 0 of cluster 0 decides for itself, among users with a fixed policy.

    A step is a slot, and an episode is 1,000 of them.

    ## Action

    `Discrete(2)`: 1 transmits.

    ## Observation

    With u = N·√(2C) rounded, and every count x clipped at 8u:

    - k, the slots since the user's last attempt, as x/u − 1 and as (2x − u) / (2x + u);
    - from `ack` up, its own age in the same two forms;
    - its last `history` gaps between attempts, newest first, each as x/u − 1;
    - with arrivals, its packet's age in the two forms, and from `ack` up its gain in the two forms
      and ±1 for whether it has just delivered;
    - at `sense`, ±1 for whether it heard a delivery, and ±1 for a garbled slot;
    - where users differ in it, (weight − 1) / (weight + 1), 2·erasure − 1 and 2·arrival − 1.

    k and the gaps start at random, so the start is no common clock.

    ## Own arguments

    - `feedback="none"`, `"ack"` or `"sense"`.
    - `history=0`, up to 32.
    - `peers="analytic"`: any policy below `central`, by name or as an object.
    """

    task_type = UserTask


class MarkovEnv(TaskEnv):
    """`AoI/Markov-v0`: choose the chain (r, s) that every user follows. The paper's own problem.

    Feedback level: none. A step is a block of slots, and its reward is their mean. An episode is
    50 blocks.

    ## Action

    `Box(-1, 1, (2,))`, with r = (a[0] + 1) / 2 and s = (a[1] + 1) / 2.

    ## Observation

    The constant `[1.0]`: at this level there is nothing to know, not even the time.

    ## Own arguments

    - `block_slots`: by default 32N, and at least 256.
    """

    task_type = MarkovTask
