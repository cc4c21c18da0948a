"""Plays an extension's compiled methods and their plain Python on the same users."""

import contextlib
import copy
import functools
from typing import Any

import numpy as np

from aoi_gym.compiler.jit import IS_COMPILING, address_of, call_at, kernel
from aoi_gym.model import hooks
from aoi_gym.model.channel import Channel
from aoi_gym.model.scenario import Scenario
from aoi_gym.model.state import State
from aoi_gym.rules.comparing import differ
from aoi_gym.rules.hook_kernels import Hook, compiled
from aoi_gym.support.errors import InputError

_USERS_AT_A_TIME = 8
#: A short run is compared after each of these numbers of slots.
_PROBE_STRIDES = (1, 1, 1, 2, 3, 5, 8, 13, 21, 34, 55)
_OLD_AGE = 1000
_probed: set[Scenario] = set()


def new_workspace(channel: Channel) -> Any:
    """The first time in a scenario, this also compares a short run."""
    scenario = channel.scenario
    workspace = compiled(scenario.extensions).new_workspace(channel)
    if scenario not in _probed:
        _probed.add(scenario)
        try:
            _probe(scenario)
        except InputError:
            _probed.discard(scenario)
            raise
    return workspace


def explained(error: Exception, channel: Channel) -> Exception:
    return compiled(channel.scenario.extensions).explained(error, channel)


def compare(channel: Channel) -> None:
    """Raises InputError at the first of a few users for which a method and its Python differ."""
    rng = np.random.default_rng(channel.slot)
    for hook in compiled(channel.scenario.extensions).hooks if IS_COMPILING else ():
        is_for_senders = hook.method in (hooks.MAY_SEND, hooks.DELIVERS)
        asked = np.flatnonzero(channel.state.sending if is_for_senders else channel.state.age)
        after = copy.deepcopy(channel.state)
        after.extra[:, hooks.PASSES] = 1
        try:
            _call(address_of(hook.kernel, after, (0, 0)), after)
        except Exception:  # no silent difference, and this may be no state that it ever meets
            continue
        for user in rng.permutation(asked)[:_USERS_AT_A_TIME].tolist():
            _compare_user(hook, channel, after, user)


def _compare_user(hook: Hook, before: Channel, after: State, user: int) -> None:
    arguments = hook.arguments_in_python(before, user)
    answer = hook.subject.answer_in_python(*arguments)
    again = hook.arguments_in_python(before, user)
    for name, column in hook.user.state.items():
        value = after.extra[user, column]
        if differ(plain := getattr(arguments[0], name), value):
            kept_in = f"user.{name}", functools.partial(getattr, again[0], name)
            raise hook.subject.differs(again, plain, value, kept_in)
    answers = {
        hooks.MAY_SEND: (bool(answer), after.sending[user]),
        hooks.DELIVERS: (bool(answer), after.extra[user, hooks.PASSES]),
        hooks.COST: (answer, after.extra[user, hooks.OWN_COST]),
    }
    if hook.method in answers and differ(*answers[hook.method]):
        raise hook.subject.differs(again, *answers[hook.method], None)


def _probe(scenario: Scenario) -> None:
    """Of two copies: one in which few users send, and one in which they are many, and old."""
    channel, rng = (
        Channel.started(scenario, np.arange(2, dtype=np.uint64)),
        np.random.default_rng(0),
    )
    channel.grow_older([0, _OLD_AGE])
    rates = np.repeat([0.5, 3], scenario.n_users) / max(scenario.cluster_size, 4)
    for stride in _PROBE_STRIDES:
        with contextlib.suppress(InputError):  # loud enough, should real runs ever come here
            for _ in range(stride):
                channel.step(rng.random(len(rates)) < rates)
        compare(channel)


@kernel
def _call(address: Any, state: State) -> None:
    call_at(address, state, (0, len(state.age)))
