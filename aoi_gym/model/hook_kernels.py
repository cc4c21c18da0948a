"""Compiles a scenario's extensions as rules are compiled, into the kernels that `hooks` calls."""

import copy
import functools
import inspect
import math
from typing import Any

import numba
import numpy as np

from aoi_gym.compiler.compiling import compiled_as_python
from aoi_gym.compiler.freezing import code_in, names_in
from aoi_gym.compiler.jit import IS_COMPILING, helper, kernel, with_attributes
from aoi_gym.compiler.mistakes import Subject
from aoi_gym.compiler.pointers import address_of, as_record, as_records, call_at, local_record
from aoi_gym.extensions.base import METHODS
from aoi_gym.model import hooks
from aoi_gym.model.extension import Extensions
from aoi_gym.model.hooks import HOOKS, HOOKS_FLOATS, OWN_COST
from aoi_gym.model.randomness import bits, uniform
from aoi_gym.model.state import State, members, sender_at, sender_ranks, shape_of
from aoi_gym.model.step import EXTENSIONS
from aoi_gym.model.user_record import Place, UserRecord
from aoi_gym.support.checks import InputError
from aoi_gym.support.user import ExtensionUser, fields_of

#: For a method that is asked of senders: the column that it sets, and on which answer.
_RULINGS = {
    hooks.MAY_SEND: (hooks.IS_BARRED, False),
    hooks.DELIVERS: (hooks.HAS_COLLIDED, False),
    hooks.LOSES: (hooks.IS_LOST, True),
    hooks.ACKNOWLEDGES: (hooks.IS_UNTOLD, False),
}
_USERS_COMPARED = 8


class HookError(ValueError):
    """A method did what it may not. The argument says what."""


class Hook:
    """One method of one extension."""

    def __init__(self, extensions: Extensions, place: int, name: str) -> None:
        extension, self.method = extensions[place], METHODS.index(name)
        if extension.code is None:
            raise InputError(
                f"the extension {extension} was read from a file, which holds none of its code. "
                "Give the extension itself, as extension= or --extension"
            )
        function = extension.code.functions[name]
        self.number = 1 + place * len(METHODS) + self.method
        self.takes_others = function.__code__.co_argcount == 2
        named = [name for code in code_in(function) for name in names_in(code)]
        self.user = UserRecord(ExtensionUser, [*named, "age"], list(extensions.state))
        must_return = "True or False" if self.method in _RULINGS else "a number" * (name == "cost")
        self.subject = Subject(
            f"extension {extension.name}.{name}",
            function,
            inspect.getclosurevars(function).nonlocals["function"].__code__,
            must_return,
            (*extensions.state, *fields_of(ExtensionUser)),
            {},
        )
        if IS_COMPILING:
            kinds = (self.user.type, numba.types.Array(self.user.type, 1, "C"))
            function = compiled_as_python(function, self.subject, kinds[: 1 + self.takes_others])
        self._kernel = kernel(_caller(self, function), cached=False, no_cpython_wrapper=True)
        self._address = 0

    def address(self, state: State) -> int:
        self._address = self._address or address_of(self._kernel, state, 0, 0, True)
        return self._address

    def arguments_in_python(self, state: State, user: int) -> tuple[Any, ...]:
        _, clusters, size = shape_of(state)
        named = {name: with_attributes(getattr(state, name)) for name in ("envs", "clusters")}
        state, cluster = state._replace(**named), user // size
        with np.errstate(over="ignore"):
            place = _place_of(state, cluster // clusters, cluster, self.number)
        senders = state.senders[sender_ranks(state, cluster, cluster)].tolist()
        others = [x for x in senders if x != user and state.sending[x]]
        own, *others = (self.user.in_python(state, place, each) for each in [user, *others])
        return (own, others) if self.takes_others else (own,)

    def compare(self, state: State, rng: np.random.Generator) -> None:
        """Raises InputError at the first of a few users for which it and its Python differ."""
        after = copy.deepcopy(state)
        try:
            _call(self.address(state), after)
        except Exception:  # no silent difference, and this may be no state that it ever meets
            return
        asked = [user for user in range(len(state.age)) if _is_asked(state, self.method, user)]
        for user in rng.permutation(asked)[:_USERS_COMPARED].tolist():
            answer = after.extra[user, OWN_COST] if self.method == hooks.COST else None
            if self.method in _RULINGS:
                column, on_answer = _RULINGS[self.method]
                answer = bool(after.extra[user, column]) == on_answer
            kept = {name: after.extra[user, at] for name, at in self.user.columns.items()}
            if "packet_age" in self.user.type.fields:
                kept["packet_age"] = after.packet_age[user]
            arguments = functools.partial(self.arguments_in_python, state, user)
            self.subject.require_same(arguments, answer, kept)


@helper
def _place_of(state: State, env: int, cluster: int, number: int) -> Place:
    params, method = state.envs[env], (number - 1) % len(METHODS)
    key = bits(params.key, EXTENSIONS)
    slot = params.slot - (method >= hooks.ACKNOWLEDGES)  # by then it counts the next
    run_draw = uniform(bits(key, 0), number - method)
    return Place(env, cluster, slot, bits(key, number), run_draw, state.extra)


@helper
def _is_asked(state: State, method: int, user: int) -> Any:
    if method == hooks.ACKNOWLEDGES:
        return state.delivered[user]
    if hooks.MAY_SEND <= method < hooks.ACKNOWLEDGES:
        return state.sending[user] != 0
    return state.age[user] != 0


def _caller(hook: Hook, function: Any) -> Any:
    """Asks `function` of each user that it is for. `is_first` clears the last slot's rulings."""
    load, kind, number, method = hook.user.load, hook.user.type, hook.number, hook.method
    takes_others, is_for_senders = hook.takes_others, hook.method in _RULINGS
    call: Any = helper(
        (lambda user, others: function(user, others))
        if takes_others
        else (lambda user, others: function(user))
    )
    take_answer = _answer_taker(hook)

    def run(state: State, first: int, end: int, is_first: bool) -> None:
        _, clusters, size = shape_of(state)
        header, record = as_record(state.workspace, HOOKS), local_record(kind)
        others = as_records(state.workspace[HOOKS_FLOATS:], kind, size)
        header.running = number
        for cluster in range(first // size, (end - 1) // size + 1):
            ranks = sender_ranks(state, cluster, cluster)
            if is_for_senders and not len(ranks):
                continue
            place = _place_of(state, cluster // clusters, cluster, number)
            for at in ranks if is_for_senders else members(cluster, size):
                user = sender_at(state, at) if is_for_senders else at
                if not (first <= user < end and _is_asked(state, method, user)):
                    continue
                header.user, count = user, 0
                if takes_others:
                    for rank in ranks:
                        other = sender_at(state, rank)
                        if other != user and state.sending[other]:
                            load(state, place, other, others[count])
                            count += 1
                load(state, place, user, record)
                take_answer(state, user, record, call(record, others[:count]), is_first)
        header.running = 0

    return run


def _answer_taker(hook: Hook) -> Any:
    store, has_changed = hook.user.store, hook.user.has_changed
    column, on_answer = _RULINGS.get(hook.method, (0, False))
    may_change = hook.method == hooks.MAY_SEND

    def take_ruling(state: State, user: int, record: Any, answer: Any, is_first: bool) -> None:
        if is_first or bool(answer) == on_answer:
            state.extra[user, column] = bool(answer) == on_answer
        if not may_change and has_changed(state, user, record):
            raise HookError("changes the user's state, which only the other methods may do")
        store(state, user, record)

    def take_cost(state: State, user: int, record: Any, answer: Any, is_first: bool) -> None:
        state.extra[user, OWN_COST] = answer
        if not 0 <= answer < math.inf:
            raise HookError("returns a cost that is not finite, or is below 0")
        store(state, user, record)

    def take_state(state: State, user: int, record: Any, answer: Any, is_first: bool) -> None:
        store(state, user, record)
        if state.packet_age[user] < 0:
            raise HookError("sets a packet_age below 0")

    if hook.method in _RULINGS:
        return helper(take_ruling)
    return helper(take_cost if hook.method == hooks.COST else take_state)


@kernel
def _call(address: int, state: State) -> None:
    call_at(address, (state, 0, len(state.age), True))


@functools.cache
def hooks_of(extensions: Extensions) -> list[Hook]:
    """Kept for the whole process, since a running channel holds their addresses."""
    return [
        Hook(extensions, at, name) for at, each in enumerate(extensions) for name in each.methods
    ]


def new_workspace(extensions: Extensions, state: State) -> Any:
    floats = max((hook.user.type.size // 8 for hook in hooks_of(extensions)), default=0)
    workspace = np.zeros(HOOKS_FLOATS + floats * shape_of(state)[2])
    addresses = workspace[:HOOKS_FLOATS].view(HOOKS)[0]["addresses"]
    for hook in hooks_of(extensions):
        addresses[hook.method, np.count_nonzero(addresses[hook.method])] = hook.address(state)
    return workspace


def explained(error: Exception, extensions: Extensions, state: State) -> Exception:
    """The error to raise for one from a kernel, with the line if it is an extension's."""
    header = state.workspace[:HOOKS_FLOATS].view(HOOKS)[0]
    for hook in hooks_of(extensions):
        if hook.number == header["running"]:
            header["running"], problem = 0, str(error) if isinstance(error, HookError) else ""
            arguments = hook.arguments_in_python(state, int(header["user"]))
            return hook.subject.failure(error, arguments, problem)
    return error
