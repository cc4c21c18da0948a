"""The four Gymnasium environments."""

from typing import Any, Unpack

import gymnasium

from aoi_gym.envs.views import RENDER_FPS, GymnasiumView, Viewer, new_simulator
from aoi_gym.simulators.simulator import RENDER_MODES
from aoi_gym.support.arrays import Features
from aoi_gym.support.settings import EnvSettings

_SHARED_MANUAL = """
    ## Reward

    Minus the slot's cost, read after the ages update. Its long-run mean is −F. The cost is
    w·mean(weight·f(active age)^z) + (1−w)·f(passive age)^z + price·(attempts for each user).

    ## Start and end

    Active ages start 1 to 3N above their packets' ages, and the passive age starts at 1. To choose
    them, give `reset` the `options={"age_active": ..., "age_passive": ...}`. Episodes end by
    truncation only.

    ## Info

    `age_active` (C×N) and `age_passive` are the true ages, for logging and for critics. With churn,
    `fresh` says who has just been replaced, so that a recurrent learner can clear its state. With
    `smallest` it also says who has just joined or left, and `present` says which seats are taken.
    An empty seat has age 0 and cannot send. Its own observation and own reward are 0.

    ## Arguments of every environment

    - `cluster_size=7`, `n_clusters=2`, `w=0.5`, `z=1`, `erasure=0.0`, `arrival=1.0`,
      `weights=1.0`, `churn=0.0`, `burst=0.0`, `capacity=1`, `price=0.0`, `penalty="power"`,
      `extension=None`, `smallest=None` and `resize=0.0` are those of `aoi_gym.Scenario`.
    - `scenario=None`: a `Scenario`, which gives those that are not named.
    - `reward="cost"`. `"scaled"` divides it by the analytic policy's F. `"log"` gives
      −log(1 + scaled cost), which tames the heavy tail but changes what is optimal. `"vector"`
      gives minus the active and minus the passive cost, as MO-Gymnasium asks. With a price, a
      third part is minus the attempts for each user.
    - `starts="random"`. With `"mixed"`, half of the episodes start jammed: all users are older by
      up to 12·N·√(2C) slots. In a vector, the copies' episodes then end at different times.
    - `max_episode_steps=`: the length of an episode, or −1 for no end.
    - `render_mode=None`, `"ansi"`, `"rgb_array"` or `"human"`.
    """


class SingleEnv(GymnasiumView, gymnasium.Env[Features, Any]):
    """Each subclass is named for its id."""

    metadata = {"render_modes": list(RENDER_MODES), "render_fps": RENDER_FPS}  # noqa: RUF012

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        own, heading, history = (cls.__doc__ or "").partition("    ## Version history")
        cls.__doc__ = f"{own.rstrip()}\n{_SHARED_MANUAL.rstrip()}\n\n{heading}{history}"

    def __init__(self, **settings: Unpack[EnvSettings]) -> None:
        name = next(x.__name__ for x in type(self).__mro__ if x.__module__ == __name__)
        self.simulator = simulator = new_simulator(name.removesuffix("Env"), None, dict(settings))
        self.observation_space = simulator.observation_space
        self.action_space = simulator.action_space
        self.render_mode, self._viewer = simulator.render_mode, Viewer(simulator)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Features, dict[str, Any]]:
        self._reset_simulator(seed, options)
        info = {"age_active": self.age_active, "age_passive": self.age_passive}
        return self.simulator.observe(), self._completed(info)

    def step(self, action: Any) -> tuple[Features, Any, bool, bool, dict[str, Any]]:
        observation, rewards, ages, passive_ages = self.simulator.step(action)
        reward = rewards[0] if rewards.ndim > 1 else rewards.item()
        info = {"age_active": ages, "age_passive": passive_ages.item()}
        return observation, reward, False, False, self._completed(info)

    def render(self) -> Any:
        return self._viewer.render()

    def close(self) -> None:
        self._viewer.close()

    def _completed(self, info: dict[str, Any]) -> dict[str, Any]:
        if self.render_mode == "human":
            self.render()
        if self.simulator.news_names:
            info |= self.simulator.news_by_row()[0]
        return info


class ChannelEnv(SingleEnv):
    """`AoI/Channel-v0`: a controller decides, for every user, whether it transmits.

    PPO's defaults jam here, since half of the users send at first and no one action helps. What
    works is many copies, short episodes, a short horizon and a bounded reward:

    ```py
    env = aoi_gym.make_sb3_env("AoI/Channel-v0", 128, max_episode_steps=64, reward="log")
    settings = {"n_steps": 32, "batch_size": 1024, "n_epochs": 4, "gamma": 0.9, "gae_lambda": 0.8}
    model = PPO("MlpPolicy", env, learning_rate=0.003, **settings).learn(1_000_000)
    ```

    That gives F of 3.9. `AoI/central-paper-v2` poses the same problem by rank.

    The feedback level is `central`. A step is a slot, and an episode is 1,000 of them.

    ```pycon
    >>> import gymnasium as gym
    >>> import aoi_gym
    >>> env = gym.make("AoI/Channel-v0", cluster_size=2, n_clusters=1)
    >>> observation, info = env.reset(options={"age_active": [[3, 3]]})
    >>> env.step([1, 0])[-1]["age_active"]
    array([[1, 4]])
    ```

    ## Action

    `MultiBinary(C·N)`, where 1 transmits. User n of cluster c is at c·N + n. Where attempts have a
    choice it is `MultiDiscrete([choices + 1] * C * N)`: 0 is silent, and k + 1 sends with choice k.

    ## Observation

    A `Box` from −1 to 1, with these parts in order:

    | part | size | value |
    |---|---|---|
    | active ages | C·N | (age − N) / (age + N), in the action's order |
    | passive age | 1 | (age − v) / (age + v), with v = 1 + √N |
    | gains, only with arrivals | C·N | (gain − N) / (gain + N) |
    | each visible state x of an extension | C·N | x / (1 + abs(x)) |

    It has only `observation="basic"`.

    ## Version history

    - v0: the first. Since aoi-gym 1.0 it takes choices.
    """


class SchedulerEnv(SingleEnv):
    """`AoI/Scheduler-v0`: a controller picks up to `capacity` users in each cluster.

    The feedback level is `central`. A step is a slot, and an episode is 1,000 of them.

    ```pycon
    >>> import gymnasium as gym
    >>> import aoi_gym
    >>> env = gym.make("AoI/Scheduler-v0", cluster_size=2, n_clusters=1)
    >>> observation, info = env.reset(options={"age_active": [[3, 3]]})
    >>> env.step([2])[-1]["age_active"]
    array([[4, 1]])
    ```

    ## Action

    `MultiDiscrete([N + 1] * C * capacity)`, cluster by cluster. 0 is nobody and n + 1 is user n. A
    user that is picked twice sends once.

    ## Observation

    A `Box` from −1 to 1, with these parts in order:

    | part | size | value |
    |---|---|---|
    | active ages | C·N | (age − N) / (age + N), with user n of cluster c at c·N + n |
    | passive age | 1 | (age − v) / (age + v), with v = 1 + √N |
    | gains, only with arrivals | C·N | (gain − N) / (gain + N) |
    | each visible state x of an extension | C·N | x / (1 + abs(x)) |

    ## Own arguments

    - `observation="basic"` is the above. `"ranked"`, or `"memory"`, is described next.
    - `reward="own"` needs that ranking. It is the cost in units of a good policy's, and bounded.

    ## The ranked observation

    Each cluster's users are sorted by gain·√worth. A user's worth is its weight times its chance of
    a good link, judged from its last attempts. The first M = min(N, 16) are the candidates. There
    is a row for each cluster, and then a last row with their mean. The rows stand side by side.

    | part of a row | size | value |
    |---|---|---|
    | the candidates' gains | M | 2·(gain − N) / (gain + N) |
    | their packets' ages, beyond the paper's model | M | in the same form |
    | their worths, beyond the paper's model | M | 4·worth / (the highest possible) − 3 |
    | each visible state x of an extension | M | 4x / (1 + abs(x)) |
    | whether it is the last row | 1 | 0 or 2 |
    | passive age | 2 | 2·(age − v) / (age + v), and 2·min(age / v − 1, 2) |

    The action is then `MultiDiscrete([M + 1] * (C + 1))`, with a choice for each row. 0 is nobody
    and j is the j-th candidate. Any further capacity goes to the best of the rest. A 0 in the last
    row silences every cluster.

    ## Version history

    - v0: the first.
    """


class UserEnv(SingleEnv):
    """`AoI/User-v0`: user 0 of cluster 0 decides for itself, among users with a fixed policy.

    A step is a slot, and an episode is 1,000 of them. In `vector_env`, `make_sb3_env` and
    `parallel_env`, every user has this action and this observation.

    ```pycon
    >>> import gymnasium as gym
    >>> import aoi_gym
    >>> env = gym.make("AoI/User-v0", feedback="ack")
    >>> env.unwrapped.feature_names
    ['since_attempt', 'since_attempt_squashed', 'age', 'age_squashed']
    ```

    ## Action

    `Discrete(choices + 1)`: 0 is silent, and k + 1 sends with choice k. Most scenarios have one.

    ## Observation

    A user has only the features that its level and the scenario call for. `feature_names` lists
    them in order. k is the number of slots since its last attempt, and it starts at random. Counts
    are in the unit u, which is N·√(2C) rounded, and stop at 8u. The basic features are:

    | feature | from level | value |
    |---|---|---|
    | `since_attempt`, `since_attempt_squashed` | none | k/u − 1, and (2k − u) / (2k + u) |
    | `age`, `age_squashed` | ack | its age, in the same two forms |
    | `gap0` and on | none | its last `history` gaps between attempts, as gap/u − 1 |
    | `packet_age`, `packet_age_squashed` | none | with arrivals: its packet's age |
    | `gain`, `gain_squashed` | ack | with arrivals: what a delivery would take off its age |
    | `delivered` | ack | with arrivals: ±1 for whether it has just delivered |
    | `heard_delivery`, `heard_garbled` | sense | ±1 for what its cluster's last slot held |
    | `weight` | none | if users differ in it: (weight − 1) / (weight + 1) |
    | `erasure`, `arrival` | none | if users differ in it: twice the probability, less 1 |

    `observation="memory"` adds a summary of the user's own past:

    | feature | level | meaning |
    |---|---|---|
    | `last_gap` | any | the gap between its last two attempts |
    | `lag`, `phase` | only none | how far its last attempt, and this slot, lag a steady period |
    | `near_last_gap`, `at_last_gap` | ack up | k less the last gap, squashed, and a mark at 0 |
    | `outcome0`, `outcome1`, `outcome2` | ack up | its last attempts: 1 delivered, −1 failed |
    | `failures`, `has_delivered` | ack up | its failures in a row, and if it ever delivered |
    | `round_share` | sense | the deliveries heard since its own, squashed around N − 1 |
    | `garbled_share`, `idle_slots` | sense | the share of recent slots garbled; idle in a row |
    | `packet_is_new` | any | with arrivals: high for a packet that has just arrived |
    | `no_gain` | ack up | with arrivals: a mark for a packet that has been delivered |
    | `news_past`, `news_around`, `no_news` | only none | with arrivals: how new its packet is |
    | `near_turn`, `at_turn` | sense | with `hints=True` and no period: at N − 1 deliveries heard |

    `period=P` adds `since_attempt_near`, which is steep where k passes P. From `ack` up it adds
    `since_attempt_at`, a mark at k = P, and `gain_near` and `gain_at`, the same two for the gain.
    At `none` it adds `lag` and `phase`, against P.

    `observation="periodic"` replaces all of the above. It counts in periods, so that the same
    weights play faster or slower as P changes. It has the period's features, and these:

    | feature | meaning |
    |---|---|
    | `since_attempt_past`, `since_attempt_around` | k against P, linear and squashed |
    | `gain_past`, `gain_around`, `won` | from `ack` up: the gain, and if its last attempt worked |
    | `packet_age_past`, `packet_age_around` | with arrivals, followed by the memory's on packets |
    | `delivery_mark`, `garbled_mark` | at `sense`: what it heard |
    | `backlog_inverse`, `backlog_log` | at `sense`: an estimate of how many users are waiting |
    | `weight_wide`, `erasure_wide`, `arrival_root` | its own numbers, if users differ |
    | `gap0_past` and on | its last `history` gaps |

    `observation="open"` replaces them too. Nothing in it depends on N, so one network plays any
    cluster. A `_log` is the count's asinh, shifted. Besides some of the above, it has:

    | feature | from level | meaning |
    |---|---|---|
    | `since_attempt_log`, `last_gap_log`, `gap0_log` and on | none | k, and its last gaps |
    | `at_4`, `at_8`, `at_32`, `at_64` | none | marks at these values of k |
    | `age_log_capped` | ack | its age, up to 1,000 |
    | `age_over_peaks` | ack | its age against a running mean of its peaks |
    | `packet_age_log`, `gain_log_capped` | none, ack | with arrivals |
    | `failure_share` | ack | of its last few attempts |
    | `idle_share`, `long_idle_share`, `long_garbled_share` | sense | of about 5 and 30 slots |
    | `deliveries_heard_log`, `over_mean_round` | sense | since its own, and against their mean |
    | `near_last_round`, `at_last_round` | sense | that count less the last round's |

    `hints=True` adds the state of two finished protocols to it, and a result's `note` says so:

    | feature | from level | meaning |
    |---|---|---|
    | `at_16` | none | a mark at k = 16, the period that `eca` begins with |
    | `own_period_log` | ack | a power of two that follows its failures, as in the rule `eca` |
    | `share_of_own_period` | ack | k against that period |
    | `own_period_due` | ack alone | a mark from the end of that period until it sends |
    | `at_own_period` | sense | a mark at each multiple of that period |
    | `turns_ahead`, `at_turn_in_queue` | sense | its place in the queue of the rule `open-queue` |
    | `split_turns`, `is_tossing` | sense | turns that collisions have added; if one is its own |
    | `may_rest` | sense | a mark for a turn that it would keep through one idle slot |
    | `may_rest_for_strangers` | sense | the same, while erasures explain too few garbled turns |

    Where attempts have a choice, each observation also has these. With over 16 choices it has
    only `last_choice_log`.

    | feature | from level | meaning |
    |---|---|---|
    | `last_choice0` and on | none | a mark for the choice of its last attempt |
    | `fare0` and on | ack | unless it is basic: how each choice has fared of late, from −2 to 2 |
    | `choice0_due` and on | ack | with a period: a mark for its last choice, at k = P |

    With an extension, any of these ends with `since_attempt_log` and `age_log`, which are asinh of
    the count, less 3. Then comes each state that the level sees: under its own name, clipped to
    ±12, and its asinh under that name with `_log`.

    ## Own arguments

    - `feedback="none"`, `"ack"` or `"sense"`.
    - `history=0`, up to 32.
    - `observation="basic"`, `"memory"`, `"periodic"` or `"open"`.
    - `period=None`, or a number of slots. It is a hint, so a result's `note` names it.
    - `hints=False`.
    - `reward="own"` is the difference reward: minus the user's age, and the harm that it did to
      others. It is bounded, and near −1 under a good policy. Its mean is not −F. With a period
      and choices, it adds a bonus for repeating a choice that worked, a period later.
    - `peers="analytic"`: the other users' policy. It is any below `central`, by name or itself.
      `"imitators"` copy the learner within each episode, so it learns what suits all users.
    - `seats="present"`: where sizes vary, the user's seat is never empty, unless it is `"all"`.

    ## Version history

    - v0: the first. Since aoi-gym 1.0 it takes choices, `observation="open"` has hints only with
      `hints=True`, and the user's own seat is empty only with `seats="all"`.
    """


class MarkovEnv(SingleEnv):
    """`AoI/Markov-v0`: choose the chain (r, s) that every user follows. The paper's own problem.

    A silent user starts to send with probability r, and a sender stops with probability s. The
    feedback level is `none`. A step is a block of slots, and its reward is their mean. An episode
    is 50 blocks.

    ```pycon
    >>> import gymnasium as gym
    >>> import aoi_gym
    >>> env = gym.make("AoI/Markov-v0", block_slots=100_000)
    >>> observation, info = env.reset(seed=0)
    >>> round(env.step([-0.83, 1.0])[1])  # r = 0.085 and s = 1
    -11
    ```

    ## Action

    `Box(-1, 1, (2,))`, with r = (a[0] + 1) / 2 and s = (a[1] + 1) / 2.

    ## Observation

    The constant `[1.0]`. At this level there is nothing to know, not even the time.

    ## Own arguments

    - `block_slots=None`: the slots in a step. By default it is 32N, and at least 256.

    ## Version history

    - v0: the first.
    """
