"""A batch of environments as a Python object: how they start, and a slot at a time."""

import contextlib
from collections.abc import Callable
from typing import Any

import numpy as np

from aoi_gym.compiler.jit import IS_COMPILING, helper, kernel
from aoi_gym.model import hook_kernels
from aoi_gym.model import step as model
from aoi_gym.model.hooks import BEGIN, FIRST_STATE, call_hooks
from aoi_gym.model.randomness import bits, draws, uniform
from aoi_gym.model.scenario import Scenario
from aoi_gym.model.state import State, blank_state, members, seat_newcomer, shape_of
from aoi_gym.support.arrays import Array, Flags, Floats, Ints, Keys

# Starting gains are spread over this many times N: about one round of deliveries under ALOHA.
START_SPREAD = 3
#: In a jam every user starts this many times N slots older.
JAMMED_AGE = 20
_OLDEST_PACKET = 10**15
#: A stress test looks at its users after each of these numbers of slots.
_STRESS_STRIDES = (*[1] * 8, *(round(1.5**power) for power in range(1, 16)))
_OLD_AGES = (10**2, 10**3, 10**5)
#: The fields of `Knowledge` that have another name in `State`.
_AS_TOLD = {"age": "known_age", "delivered": "acknowledged"}
_stress_tested: set[Scenario] = set()


def spread_out(uniforms: Floats, scenario: Scenario) -> Ints:
    """Slot counts for a start at which no two users share a clock."""
    return 1 + (uniforms * (START_SPREAD * scenario.cluster_size)).astype(np.int64)


class Channel:
    """A `State`, just before the users act."""

    def __init__(self, scenario: Scenario, state: State) -> None:
        self.scenario, self.state = scenario, state
        #: (environments, C, N), which is the shape of every array by user that it takes or gives.
        self.shape = shape_of(state)

    @classmethod
    def started(
        cls, scenario: Scenario, keys: Keys, history: int = 0, keeps_first_user: bool = False
    ) -> "Channel":
        """With random gains and past attempts, and with packets in their steady state."""
        state, users = blank_state(scenario, keys, history), scenario.n_users
        state.envs["keeps_first_user"] = keeps_first_user
        if scenario.has_arrivals:
            uniforms = draws(keys, model.START_PACKETS, users).reshape(-1)
            with np.errstate(divide="ignore", over="ignore"):
                packet_ages = np.log1p(-uniforms) / np.log1p(-state.arrival)
            state.packet_age[:] = packet_ages.clip(max=_OLDEST_PACKET)
        gains = spread_out(draws(keys, model.START_AGES, users), scenario).reshape(-1)
        state.age[:] = state.known_age[:] = state.packet_age + gains
        past = spread_out(draws(keys, model.START_MEMORY, users * (1 + history)), scenario)
        past = past.reshape(len(keys), -1, users).swapaxes(1, 2).reshape(len(gains), -1)
        # A delivery is an attempt, so a user never saw a longer silence than its gain.
        state.since_attempt[:], state.gaps[:] = np.minimum(past[:, 0], gains), past[:, 1:]
        channel = cls(scenario, state)
        if scenario.extension:
            channel._bind_extensions()
        if scenario.extension or scenario.smallest:
            channel.run(_begin_first_slot)
        if scenario.extension and scenario not in _stress_tested:
            _stress_test_extensions(scenario)
        return channel

    @classmethod
    def of_lone_users(cls, scenario: Scenario, count: int, history: int) -> "Channel":
        """One environment whose users are each a cluster, for what concerns a user alone."""
        return cls(scenario, blank_state(scenario, np.zeros(1, np.uint64), history, (count, 1)))

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        """An address holds in one process only."""
        vars(self).update(attributes)
        if len(self.state.workspace):
            self._bind_extensions()

    def _bind_extensions(self) -> None:
        workspace = hook_kernels.new_workspace(self.scenario.extensions, self.state)
        self.state = self.state._replace(workspace=workspace)

    def run(self, kernel: Any, *arguments: Any) -> Any:
        """Call a kernel of the state and these arguments."""
        try:
            return kernel(self.state, *arguments)
        except Exception as error:
            raise self.explained(error) from None

    def explained(self, error: Exception) -> Exception:
        """The error to raise for one from a kernel, with the line if it is an extension's."""
        if not len(self.state.workspace):
            return error
        return hook_kernels.explained(error, self.scenario.extensions, self.state)

    def compare_extensions(self) -> None:
        """Refuses one whose compiled form differs from its Python, for some users as they are."""
        if IS_COMPILING and len(self.state.workspace):
            for hook in hook_kernels.hooks_of(self.scenario.extensions):
                hook.compare(self.state, np.random.default_rng(self.slot))

    @property
    def slot(self) -> int:
        return int(self.state.envs["slot"][0])

    @property
    def keys(self) -> Keys:
        return np.array(self.state.envs["key"])

    def fact(self, name: str) -> Array:
        """A true field of `Knowledge`, in an array of its own by user, cluster or environment."""
        if name == "passive_age":
            return np.array(self.state.envs[name])
        if name == "heard":
            return np.array(self.state.clusters[name], np.int64).reshape(self.shape[:2])
        if name in (own := list(self.scenario.extensions.state)):
            return self.state.extra[:, FIRST_STATE + own.index(name)].reshape(self.shape).copy()
        if name == "present":
            return (self.state.age > 0).reshape(self.shape)
        values: Array = getattr(self.state, name)
        return values.reshape(self.shape + values.shape[1:]).copy()

    def known(self, name: str) -> Array:
        """The same, as the users were told it."""
        if name == "gain":
            gains: Array = np.maximum(self.state.known_age - self.state.packet_age, 0)
            return gains.reshape(self.shape)
        return self.fact(_AS_TOLD.get(name, name))

    def set_known(self, facts: dict[str, Any]) -> None:
        """The reverse of `known`. A fact by environment holds for all its users."""
        for name, values in facts.items():
            if name == "passive_age":
                self.state.envs[name] = values
            elif name == "heard":
                self.state.clusters[name] = values.reshape(-1)
            elif name in (own := list(self.scenario.extensions.state)):
                self.state.extra[:, FIRST_STATE + own.index(name)] = values.reshape(-1)
            elif name in State._fields and values.size:
                for field in {name, _AS_TOLD.get(name, name)}:
                    target = getattr(self.state, field)
                    target.reshape(len(values), -1)[:] = values.reshape(len(values), -1)

    def grow_older(self, slots: Any) -> None:
        """By a number of slots for each environment, or each user. An empty seat stays empty."""
        ages = self.state.age.reshape(self.shape[0], -1)
        self.set_known({"age": ages + np.reshape(slots, (len(ages), -1)) * (ages > 0)})

    def keep_gaps(self, history: int) -> None:
        """From now on, at least this many. Those that were not kept are taken to equal k."""
        state = self.state
        if (missing := history - state.gaps.shape[1]) > 0:
            older = state.since_attempt[:, None].repeat(missing, axis=1)
            self.state = state._replace(gaps=np.hstack([state.gaps, older]))

    def step(self, sending: Array, begins_next: bool = True) -> None:
        """Play a slot with these values of `State.sending`."""
        self.state.sending[:] = sending.reshape(-1)
        self.run(_step, True, begins_next)

    def begin_slot(self) -> None:
        self.run(_step, False, True)


def stress_test(channel: Channel, play: Callable[[int], None], compare: Callable[[], None]) -> None:
    """Short runs that lead compiled code to where it may part from its Python.

    `channel` has three environments: a usual one, one where nothing gets through, and an old one.
    """
    rng, users, state = np.random.default_rng(0), channel.scenario.n_users, channel.state
    jammed, very_old = JAMMED_AGE * channel.scenario.cluster_size, rng.choice(_OLD_AGES, users)
    channel.grow_older([np.zeros(users, int), np.full(users, jammed), very_old])
    state.since_attempt[2 * users :] += very_old * rng.integers(2, size=users)
    erasure = state.erasure.copy()
    for stride in _STRESS_STRIDES:
        state.erasure[:] = erasure
        compare()
        state.erasure[users : 2 * users] = np.nextafter(1, 0)
        with contextlib.suppress(Exception):  # loud enough, should the real runs ever come here
            play(stride)


def _stress_test_extensions(scenario: Scenario) -> None:
    _stress_tested.add(scenario)
    channel = Channel.started(scenario, np.arange(3, dtype=np.uint64))
    rng = np.random.default_rng(0)
    rates = np.repeat([0.5, 1, 3], scenario.n_users) / max(scenario.cluster_size, 4)

    def play(slots: int) -> None:
        for _ in range(min(slots, 16)):
            channel.step(rng.random(len(rates)) < rates)

    _stress_tested.discard(scenario)
    stress_test(channel, play, channel.compare_extensions)
    _stress_tested.add(scenario)


@kernel
def _begin_first_slot(state: State) -> None:
    if state.envs[0].smallest < state.envs[0].cluster_size:
        model.draw_sizes(state, 1.0)
    call_hooks(state, BEGIN, 0, len(state.age))


@kernel
def _step(state: State, plays: bool, begins_next: bool) -> None:
    if plays:
        model.screen_attempts(state)
        model.resolve(state)
    if begins_next:
        model.begin_slot(state)


#: Half of the mixed episodes begin jammed. A good policy hardly ever meets a jam, and so drifts
#: towards one that cannot get out of it.
STARTS = ("random", "mixed")
#: An episode's usual length, in the scenario's units of time.
EPISODE_UNITS = 60
#: In a jam every user is older by up to this many of them.
JAM_UNITS = 12


@kernel
def restart(state: State, is_chosen: Flags, oldest_jam: int) -> None:
    """The chosen environments begin a new episode with fresh users. Packets and links carry on."""
    num_envs, clusters, size = shape_of(state)
    for env in range(num_envs):
        if is_chosen[env]:
            _restart_env(state, env, clusters, size, oldest_jam)
            call_hooks(state, BEGIN, env * clusters * size, (env + 1) * clusters * size)


@helper
def _restart_env(state: State, env: int, clusters: int, size: int, oldest_jam: int) -> None:
    params, spread = state.envs[env], START_SPREAD * size
    key = bits(bits(params.key, model.RESTARTS), params.slot)
    is_jammed = uniform(key, 0) < 0.5
    extra_age = int(uniform(key, 1) * oldest_jam) if is_jammed else 0
    params.passive_age = 1
    for cluster in members(env, clusters):
        state.clusters[cluster].heard = model.IDLE
    for place, user in enumerate(members(env, clusters * size)):
        if not state.age[user]:
            continue
        own_key = bits(key, 2 + place)
        gain = 1 + int(uniform(own_key, 0) * spread) + extra_age
        since_attempt = min(1 + int(uniform(own_key, 1) * spread), gain)
        packet_age = state.packet_age[user] if params.has_arrivals else 0
        seat_newcomer(state, user, packet_age + gain, since_attempt)
        for gap in range(state.gaps.shape[1]):
            state.gaps[user, gap] = 1 + int(uniform(own_key, 2 + gap) * spread)
