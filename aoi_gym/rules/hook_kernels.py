"""Compiles a scenario's extensions as rules are compiled, into the kernels that `hooks` calls."""

import inspect
import math
import types
from typing import Any

import numpy as np

from aoi_gym.compiler.jit import (
    IS_COMPILING,
    address_of,
    as_record,
    as_records,
    helper,
    kernel,
    local_record,
)
from aoi_gym.model import hooks
from aoi_gym.model.channel import Channel
from aoi_gym.model.extension import METHODS, Extensions, SettledExtension
from aoi_gym.model.hooks import HOOKS, HOOKS_FLOATS, OWN_COST, PASSES
from aoi_gym.model.state import State, members, shape_of
from aoi_gym.policies.contents import held, names_in
from aoi_gym.rules.compiling import compiled_as_python
from aoi_gym.rules.mistakes import Subject
from aoi_gym.rules.world_user import QUANTITIES, WorldUser, place_of
from aoi_gym.support.errors import InputError

_MUST_RETURN = {
    hooks.MAY_SEND: "True or False",
    hooks.DELIVERS: "True or False",
    hooks.COST: "a number",
}


class NoCostError(ValueError):
    """`cost` answered with something that is negative, or not finite."""


class ChangedStateError(ValueError):
    """`delivers` changed a user's state."""


class Hook:
    """One method of one extension."""

    def __init__(self, extensions: Extensions, place: int, method: int) -> None:
        extension, name = extensions[place], METHODS[method]
        function, first_number = extension.functions[name], 1 + place * len(METHODS)
        self.method, self.number, self.first_number = method, first_number + method, first_number
        named = {name for code in held(function, types.CodeType) for name in names_in(code)}
        self.user = WorldUser(named, list(extensions.state), method)
        code = inspect.getclosurevars(function).nonlocals["function"].__code__
        fields, label = (*extensions.state, *QUANTITIES), f"extension {extension.name}.{name}"
        self.subject = Subject(label, function, code, _MUST_RETURN.get(method, ""), fields, {})
        if IS_COMPILING:
            users = np.zeros(1, self.user.fields)
            arguments = (users[0], users) if method == hooks.DELIVERS else (users[0],)
            function = compiled_as_python(function, self.subject, arguments, method in _MUST_RETURN)
        build = _for_senders if method == hooks.DELIVERS else _for_each_user
        self.kernel = kernel(build(self, function), cached=False, no_cpython_wrapper=True)

    def arguments_in_python(self, channel: Channel, user: int) -> tuple[Any, ...]:
        numbers = self.number, self.first_number
        own = self.user.in_python(channel, user, *numbers)
        if self.method != hooks.DELIVERS:
            return (own,)
        first = user - user % channel.shape[2]
        senders = first + np.flatnonzero(channel.state.sending[first : first + channel.shape[2]])
        others = [
            self.user.in_python(channel, each, *numbers)
            for each in senders.tolist()
            if each != user
        ]
        return own, others


@helper
def _ignore(state: State, user: int, answer: Any) -> None:
    pass


@helper
def _take_permission(state: State, user: int, answer: Any) -> None:
    state.sending[user] = 1 if answer else 0


@helper
def _take_cost(state: State, user: int, answer: Any) -> None:
    state.extra[user, OWN_COST] = answer
    if not 0 <= answer < math.inf:
        raise NoCostError


def _for_each_user(hook: Hook, function: Any) -> Any:
    load, store, fields, number = hook.user.load, hook.user.store, hook.user.fields, hook.number
    take = {hooks.MAY_SEND: _take_permission, hooks.COST: _take_cost}.get(hook.method, _ignore)
    is_for_senders, first_number = hook.method == hooks.MAY_SEND, hook.first_number

    def run(state: State, users: tuple[int, int]) -> None:
        (_, clusters, size), (first, end) = shape_of(state), users
        header = as_record(state.workspace, HOOKS)
        record = local_record(fields)
        header.running = number
        for cluster in range(first // size, (end - 1) // size + 1):
            copy = cluster // clusters
            place = place_of(state, copy, cluster, number, first_number)
            start, stop = max(cluster * size, first, 0), min((cluster + 1) * size, end)
            for user in range(start, stop):
                if not (state.sending[user] if is_for_senders else state.age[user]):
                    continue
                header.user = user
                load(state, place, user, record)
                take(state, user, function(record))
                store(state, user, record)
        header.running = 0

    return run


def _for_senders(hook: Hook, function: Any) -> Any:
    load, has_changed = hook.user.load, hook.user.has_changed
    fields, number, first_number = hook.user.fields, hook.number, hook.first_number

    def run(state: State, users: tuple[int, int]) -> None:
        (_, clusters, size), (first, end) = shape_of(state), users
        header = as_record(state.workspace, HOOKS)
        records = as_records(state.workspace[HOOKS_FLOATS:], fields, size + 1)
        header.running = number
        for cluster in range(first // size, end // size):
            place, senders = place_of(state, cluster // clusters, cluster, number, first_number), 0
            for user in members(cluster, size):
                if state.sending[user]:
                    load(state, place, user, records[senders])
                    senders += 1
            # Each sender in turn is taken out of the row, and the one before it is put back.
            rank, others = 0, records[1:senders]
            for user in members(cluster, size):
                if rank < senders and state.sending[user]:
                    header.user = user
                    if rank:
                        records[size] = records[0]
                        records[0] = records[rank]
                        records[rank] = records[size]
                    if not function(records[0], others):
                        state.extra[user, PASSES] = 0
                    if has_changed(state, user, records[0]):
                        raise ChangedStateError
                    rank += 1
        header.running = 0

    return run


class CompiledExtensions:
    def __init__(self, extensions: Extensions) -> None:
        self.hooks = [
            Hook(extensions, place, METHODS.index(name))
            for place, extension in enumerate(extensions)
            for name in extension.methods
        ]

    def new_workspace(self, channel: Channel) -> Any:
        floats = max((hook.user.fields.itemsize // 8 + 1 for hook in self.hooks), default=0)
        workspace = np.zeros(HOOKS_FLOATS + floats * (channel.shape[2] + 1))
        addresses = _header(workspace)["addresses"]
        for hook in self.hooks:
            free = int(np.count_nonzero(addresses[hook.method]))
            addresses[hook.method, free] = address_of(hook.kernel, channel.state, (0, 0))
        return workspace

    def explained(self, error: Exception, channel: Channel) -> Exception:
        header = _header(channel.state.workspace)
        hook = next((each for each in self.hooks if each.number == header["running"]), None)
        if hook is None:
            return error
        header["running"], user, problem = 0, int(header["user"]), ""
        if isinstance(error, NoCostError):
            answer = channel.state.extra[user, OWN_COST]
            problem = f"returns {answer:g}, but a cost must be finite and not below 0"
        elif isinstance(error, ChangedStateError):
            problem = "changes the user's state, which only the other methods may do"
        return hook.subject.failure(error, hook.arguments_in_python(channel, user), problem)


def _header(workspace: Any) -> Any:
    return workspace[:HOOKS_FLOATS].view(HOOKS)[0]


_kept: dict[Extensions, CompiledExtensions] = {}


def compiled(extensions: Extensions) -> CompiledExtensions:
    """Kept for the whole process, since a running channel holds their addresses."""
    if extensions not in _kept:
        _kept[extensions] = CompiledExtensions(Extensions(map(_with_code, extensions)))
    return _kept[extensions]


def _with_code(extension: SettledExtension) -> SettledExtension:
    if len(extension.functions) != len(extension.methods):
        raise InputError(
            f"the extension {extension} was read from a file, which holds none of its code. "
            "Give the extension itself, as extension= or --extension"
        )
    return extension
