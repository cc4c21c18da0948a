"""Seats prepared policies in a channel. Scoring, environments and pictures all play through it."""

from typing import Any

import numpy as np

from aoi_gym.compiler.pointers import pinned
from aoi_gym.engine import slot_loop
from aoi_gym.engine.policy_kernel import NEVER, PolicyKernel, PolicyState
from aoi_gym.engine.record import Record
from aoi_gym.engine.slot_loop import ACTING, OWN_SEATS, OWN_STATE, SAME_STATE, Seating
from aoi_gym.model.channel import Channel
from aoi_gym.model.levels import Level
from aoi_gym.model.randomness import draws
from aoi_gym.model.scenario import Scenario
from aoi_gym.model.state import blank_state
from aoi_gym.model.step import START_MEMORY
from aoi_gym.policies.population import Member, members_of, members_of_seats
from aoi_gym.policies.protocol import CompiledPolicy, Policy, level_of
from aoi_gym.policies.python_players import PythonPlayer, is_delayed, python_player, stagger_slots
from aoi_gym.policies.table import is_steady_from_the_start
from aoi_gym.support.arrays import Decisions, Flags, Ints

#: In a jam users join this many times as fast: faster than they can be served, yet out of step.
_JAMMED_HASTE = 16


def last_join(policy: Policy, scenario: Scenario) -> int:
    """In a scored run."""
    late = [x.policy for x in members_of(policy, scenario) if _joins_late(x.policy, scenario)]
    spans = [1 + level_of(each).staggers_clusters for each in late]
    return stagger_slots(scenario) * max(spans, default=0)


class Players:
    """The users of a new channel, or of a new episode, under one policy or a mix.

    Random memories alone are no stagger: every user whose k is past a threshold would send in the
    first slot, and from then on share a clock. So users join one by one.

    `seats` flags those of an environment that it plays, by default all. In an `episode`, only a
    Python policy with a memory joins late. `jammed` flags runs in which they join in haste.
    """

    def __init__(
        self,
        policy: Policy,
        channel: Channel,
        rng: np.random.Generator,
        *,
        seats: Flags | None = None,
        episode: bool = False,
        jammed: bool | Flags = False,
    ) -> None:
        channel.keep_gaps(policy.history)
        self.channel, self._members = channel, members_of(policy, channel.scenario)
        member_of = self._seated(np.ones(channel.shape[1:], np.bool_) if seats is None else seats)
        joins, is_alone = np.full(len(member_of), -1), len(self._members) == 1
        self._shown, self._views, self._states = list[Channel](), list[int](), list[PolicyState]()
        self._python: list[PythonPlayer] = []
        salt = int(rng.integers(2**40)) if episode and seats is None else 0
        for place, member in enumerate(self._members):
            own, is_own = member.policy, member_of == place
            is_prompt = episode and (own.memoryless or own.is_self_contained)
            if _joins_late(own, channel.scenario) and not is_prompt:
                late = _join_slots(level_of(own), channel, rng, jammed)
                joins[is_own] = channel.slot + late[is_own]
            elif is_steady_from_the_start(own):
                luck = draws(channel.keys, START_MEMORY, channel.scenario.n_users).reshape(-1)
                channel.state.since_attempt[is_own] = own.gaps.steady_waits(luck[is_own])
            self._add_view(member, is_alone)
            self._states.append(_kernel_of(member).start(self._shown[place], salt + place))
            self._states[-1].joins[:] = np.where(is_own, joins, NEVER)
        state = channel.state
        first_gains = np.maximum(state.age - state.packet_age * channel.scenario.has_arrivals, 1)
        self._arrays = (member_of, joins, first_gains, state.since_attempt.copy())
        self._pin()
        if not all(self.seating.addresses):
            slot_loop.show_to_python(state, self.seating)
        for member, shown, own_state in zip(self._members, self._shown, self._states, strict=True):
            if not isinstance(member.policy, CompiledPolicy):
                player = python_player(member, shown, channel.scenario, own_state.joins, rng)
                self._python.append(player)

    def __getstate__(self) -> dict[str, Any]:
        """An address holds in one process only."""
        return {name: x for name, x in vars(self).items() if name not in ("seating", "_kernels")}

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        vars(self).update(attributes)
        self._pin()

    @property
    def is_compiled(self) -> bool:
        return not self._python

    def play(self, record: Record, slots: int) -> None:
        if self.is_compiled:
            self._run(slot_loop.play, record, slots)
            return
        for _ in range(slots):
            self.ask_python()
            self._run(slot_loop.play, record, 1)

    def decide(self) -> Decisions:
        """The state's own `sending`, set for the coming slot."""
        self.ask_python()
        self._run(slot_loop.decide_once)
        return self.channel.state.sending

    def ask_python(self) -> None:
        """Before the engine's `decide`."""
        if not self._python:
            return
        if self._views != [SAME_STATE] or self.channel.slot <= self.seating.status[0]:
            self._run(slot_loop.show_to_python)
        for player in self._python:
            player.decide()

    def audit(self, is_over: bool) -> None:
        """Refuses code that is not played as it was written, or that has a common clock."""
        self.channel.compare_extensions()
        for member, shown, state in zip(self._members, self._shown, self._states, strict=True):
            if isinstance(member.policy, CompiledPolicy):
                member.policy.compare_with_python(shown, state)
        for player in self._python * is_over:
            player.refuse_common_clock()

    def explained(self, error: Exception) -> Exception:
        """The error to raise for one from a kernel, with the line if a user's code raised it."""
        if (found := self.channel.explained(error)) is not error:
            return found
        place = int(self.seating.status[ACTING])
        return self._kernels[place].explain(error, self._shown[place], self._states[place])

    def _run(self, kernel: Any, *arguments: Any) -> None:
        try:
            kernel(self.channel.state, self.seating, *arguments)
        except Exception as error:
            raise self.explained(error) from None

    def _seated(self, seats: Flags) -> Ints:
        """Each user's member. A mix's shares hold among the seats that it has in each cluster."""
        member_of = np.full(self.channel.shape[1:], -1)
        for count in set(seats.sum(axis=1).tolist()) - {0}:
            clusters = seats.sum(axis=1) == count
            block = members_of_seats(self._members, count)
            member_of[seats & clusters[:, None]] = np.tile(block, clusters.sum())
        return np.tile(member_of.reshape(-1), self.channel.shape[0])

    def _add_view(self, member: Member, is_alone: bool) -> None:
        channel, policy = self.channel, member.policy
        has_own_gaps = channel.state.gaps.shape[1] != policy.history
        if is_alone and member.assumed == channel.scenario and not has_own_gaps:
            view, shown = SAME_STATE, channel
        else:
            view = OWN_SEATS if level_of(policy).is_central else OWN_STATE
            shown = _as_assumed(channel, member.assumed, policy.history, view)
        self._views.append(view)
        self._shown.append(shown)

    def _pin(self) -> None:
        self._kernels = list(map(_kernel_of, self._members))
        pairs = zip(self._shown, self._states, strict=True)
        self.seating = Seating(
            np.array([each.address if each.act else 0 for each in self._kernels]),
            np.array([pinned((shown.state, state)) for shown, state in pairs]),
            np.array(self._views),
            *self._arrays,
            np.array([self._arrays[1].max(), 0]),
        )


def _kernel_of(member: Member) -> PolicyKernel:
    policy = member.policy
    return (
        policy.kernel(member.assumed) if isinstance(policy, CompiledPolicy) else PolicyKernel(None)
    )


def _joins_late(policy: Policy, scenario: Scenario) -> bool:
    is_out_of_step = is_steady_from_the_start(policy) or is_delayed(policy, scenario)
    return not (level_of(policy).is_central or is_out_of_step)


def _join_slots(level: Level, channel: Channel, rng: np.random.Generator, jammed: Any) -> Ints:
    span = stagger_slots(channel.scenario)
    joins = rng.integers(span, size=channel.shape)
    joins[np.broadcast_to(jammed, len(joins))] //= _JAMMED_HASTE
    if np.all(jammed):  # two that start in step must be able to part
        for counts in (joins, channel.state.since_attempt.reshape(channel.shape)):
            counts[..., :2] = counts[..., :1]
    if level.staggers_clusters:  # in a jam too, since a cluster could keep a clock for ever
        joins += rng.integers(span, size=(*channel.shape[:2], 1))
    return joins.reshape(-1)


def _as_assumed(channel: Channel, assumed: Scenario, history: int, view: int) -> Channel:
    """The channel with another scenario's numbers. It shares all state but `sending`."""
    state, (_, clusters, size) = channel.state, channel.shape
    seats = np.arange(len(state.age)) % size * assumed.cluster_size // size
    own: dict[str, Any] = {name: x[seats] for name, x in assumed.users._asdict().items()}
    own["envs"] = blank_state(assumed, channel.keys, shape=(1, 1)).envs
    own["envs"]["n_present"] = clusters * size
    own["sending"], own["workspace"] = np.zeros_like(state.sending), np.zeros(0)
    own["gaps"] = state.gaps[:, :history].copy()
    if view == OWN_SEATS:
        own |= {name: getattr(state, name).copy() for name in ("age", "known_age", "packet_age")}
    return Channel(assumed, state._replace(**own))


def refuse_common_clock(policy: Policy, scenario: Scenario) -> None:
    """For a policy that is played in episodes. A score makes this check as it goes."""
    if not policy.is_self_contained:
        channel = Channel.started(scenario, np.arange(4, dtype=np.uint64), policy.history)
        Players(policy, channel, np.random.default_rng(0)).audit(is_over=True)
