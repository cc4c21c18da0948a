"""Turns one user's function into a kernel that asks a whole network."""

import collections
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.core.imputils import impl_ret_borrowed

from aoi_gym.compiler.jit import helper, kernel, primitive
from aoi_gym.engine.program import Players, born, draw
from aoi_gym.model.levels import Level
from aoi_gym.support.arrays import Floats, Ints


class Facts(NamedTuple):
    """All that can be known of a user. It is shown only its level's share."""

    since_attempt: int
    gaps: Ints
    fresh: bool
    packet_age: int
    weight: float
    erasure: float
    arrival: float
    age: int
    gain: int
    delivered: bool
    heard: int
    memory: Floats
    draw: float
    cluster_size: int
    n_clusters: int
    n_users: int
    w: float
    z: int


ALWAYS_KNOWN = Facts._fields[Facts._fields.index("memory") :]


@functools.cache
def user_type(level: Level) -> Any:
    return collections.namedtuple("User", (*level.knows, *ALWAYS_KNOWN))


@helper
def facts_of(players: Players, run: int, index: Any) -> Facts:
    network, user = players.networks[run], players.users[index]
    now, packet = network.slot, born(network, user)
    return Facts(
        now - user.attempted,
        players.gaps[index],
        now == user.joins,
        now - packet,
        user.weight,
        user.erasure,
        user.arrival,
        now - user.known,
        packet - user.known,
        user.delivered == now - 1,
        int(players.heard[np.uint64(user.cluster)]),
        players.memory[index],
        draw(players, run, index),
        network.cluster_size,
        network.n_clusters,
        network.cluster_size * network.n_clusters,
        network.w,
        network.z,
    )


def asking_each_user(
    function: Callable[..., Any],
    level: Level,
    example: tuple[Any, ...] | None,
    source: Callable[..., Any] | None = None,
) -> Any:
    """`function` is compiled, and takes a user and then parameters of the kinds in `example`.

    Without an example it takes the program's whole data. Given its `source` in this package, the
    kernel is cached on disk.
    """
    kind = user_type(level)

    def ask(players: Players, run: int) -> None:
        network, parameters = players.networks[run], _parameters(players.data, example)
        for place in range(network.first, network.first + network.joined):
            network.asking = index = players.listed[np.uint64(place)]
            user = _narrowed(facts_of(players, run, np.uint64(index)), kind)
            chance = players.users[np.uint64(index)].chance = function(user, *parameters)
            if not 0 <= chance <= 1:
                raise NoChanceError
        network.asking = -1

    return kernel(ask, source, level, example, cached=source is not None, no_cfunc_wrapper=False)


class NoChanceError(ValueError):
    """A function answered with something outside 0 to 1."""


def narrowed(facts: Facts, kind: Any) -> Any:
    return kind(*(getattr(facts, name) for name in kind._fields))


@primitive(narrowed)
def _narrowed(typing: Any, facts: Any, kind: Any) -> Any:
    places = [facts.fields.index(name) for name in kind.instance_class._fields]
    user = types.BaseTuple.from_types([facts[place] for place in places], kind.instance_class)

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        parts = [builder.extract_value(values[0], place) for place in places]
        return impl_ret_borrowed(context, builder, user, context.make_tuple(builder, user, parts))

    return user(facts, kind), build


def parameters_in(data: Floats, example: tuple[Any, ...] | None) -> tuple[Any, ...]:
    if example is None:
        return (data,)
    return tuple(type(like)(value) for like, value in zip(example, data, strict=True))


@primitive(parameters_in)
def _parameters(typing: Any, data: Any, example: Any) -> Any:
    is_whole = isinstance(example, types.NoneType)
    kinds = types.Tuple([data] if is_whole else [types.unliteral(like) for like in example])

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        start, parts = context.make_array(data)(context, builder, values[0]).data, [values[0]]
        if not is_whole:
            places = [context.get_constant(types.intp, place) for place in range(len(kinds))]
            floats = [builder.load(builder.gep(start, [place])) for place in places]
            parts = [
                context.cast(builder, x, types.float64, to)
                for x, to in zip(floats, kinds, strict=True)
            ]
        return impl_ret_borrowed(context, builder, kinds, context.make_tuple(builder, kinds, parts))

    return kinds(data, example), build
