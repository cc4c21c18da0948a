"""The `user` that an extension is handed: every true quantity, and the extensions' state."""

from typing import Any, NamedTuple

import numpy as np

from aoi_gym.compiler.jit import helper, written_helper
from aoi_gym.model import hooks
from aoi_gym.model.channel import Channel
from aoi_gym.model.randomness import bits, uniform
from aoi_gym.model.scenario import Scenario
from aoi_gym.model.state import DERIVED, LEVEL_OF_FACT, USER_STATE
from aoi_gym.model.step import EXTENSIONS

_DRAWS = 8
#: The kind of each, and how it is read.
QUANTITIES: dict[str, tuple[Any, str]] = {
    **{
        name: (own.dtype, f"state.{name}[user]")
        for name, own in USER_STATE.items()
        if name in LEVEL_OF_FACT and name != "gaps"
    },
    **{name: (np.int64, reading) for name, (_, reading) in DERIVED.items()},
    **{
        name: (type(value), f"network.{name}")
        for name, value in Scenario().numbers().items()
        if not isinstance(value, str)
    },
    "n_present": (np.int64, "state.clusters[cluster].n_present"),
    "sent": (np.bool_, "state.sending[user] != 0"),
    "slot": (np.int64, "slot"),
    "cluster": (np.int64, "cluster - copy * network.n_clusters"),
    "index": (np.int64, "user - cluster * network.cluster_size"),
    "draw": (np.float64, "uniform(place.key, position)"),
    "draws": ((np.float64, _DRAWS), "uniform(bits(place.key, position), each)"),
    "run_draw": (np.float64, "place.run_draw"),
}


class Place(NamedTuple):
    """What the users of a cluster share, for one method."""

    copy: int
    cluster: int
    key: Any
    run_draw: float


@helper
def place_of(state: Any, copy: int, cluster: int, number: int, first_number: int) -> Place:
    """`number` tells a method from all others, and `first_number` is that of its extension."""
    key = bits(state.networks[copy].key, EXTENSIONS)
    return Place(copy, cluster, bits(key, number), uniform(bits(key, 0), first_number))


class WorldUser:
    """Its layout for one method, with the helpers that fill it and that keep its state."""

    def __init__(self, named: set[str], state: list[str], method: int) -> None:
        # Only what the code names is filled in, or a call would cost more than a slot.
        read = {name: each for name, each in QUANTITIES.items() if name in named or name == "age"}
        #: The column of each piece of state that it names.
        self.state = {name: at for at, name in enumerate(state, hooks.FIRST_STATE) if name in named}
        kinds = [(name, kind) for name, (kind, _) in read.items()]
        self.fields = np.dtype(kinds + [(name, np.float64) for name in self.state], align=True)
        columns = {name: f"state.extra[user, {at}]" for name, at in self.state.items()}
        lines = [
            "def load(state, place, user, record):",
            "copy, cluster = place.copy, place.cluster",
            "network = state.networks[copy]",
            f"slot = network.slot - {int(method >= hooks.END)}",  # by then it counts the next
            "position = (slot - copy) * network.n_users + user",
            *(f"record.{name} = {column}" for name, column in columns.items()),
        ]
        for name, (_, reading) in read.items():
            every_draw = f"for each in range({_DRAWS}): record.draws[each]"
            lines.append(f"{every_draw if name == 'draws' else f'record.{name}'} = {reading}")
        self.load = written_helper("\n    ".join(lines), bits=bits, uniform=uniform)
        stores = "; ".join(f"{column} = record.{name}" for name, column in columns.items())
        self.store = written_helper(f"def store(state, user, record): {stores or 'pass'}")
        changes = " or ".join(f"{column} != record.{name}" for name, column in columns.items())
        self.has_changed = written_helper(
            f"def differs(state, user, record): return {changes or 0}"
        )

    def in_python(self, channel: Channel, user: int, number: int, first_number: int) -> Any:
        state, (_, clusters, size) = channel.state, channel.shape
        named = {name: getattr(state, name).view(np.recarray) for name in ("networks", "clusters")}
        state, plain = state._replace(**named), _PlainUser(list(self.state))
        with np.errstate(over="ignore"):
            place = place_of(state, user // (clusters * size), user // size, number, first_number)
            self.load(state, place, user, plain)
        return plain


class _PlainUser:
    """With Python's own numbers, and state that is always a float."""

    def __init__(self, state: list[str]) -> None:
        vars(self).update(_state=state, draws=np.zeros(_DRAWS))

    def __setattr__(self, name: str, value: Any) -> None:
        plain = value.item() if isinstance(value, np.generic) else value
        vars(self)[name] = float(plain) if name in self._state else plain  # type: ignore[attr-defined]
