"""The `user` that an extension is handed: every true quantity, and the extensions' state."""

from typing import Any

import numpy as np

from aoi_gym.compiler.jit import written_helper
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
    "sent": (np.bool_, "state.sending[user] != 0"),
    "slot": (np.int64, "slot"),
    "cluster": (np.int64, "cluster - copy * network.n_clusters"),
    "index": (np.int64, "user - cluster * network.cluster_size"),
    "draw": (np.float64, "uniform(bits(key, 3 * number), position)"),
    "draws": ((np.float64, _DRAWS), "uniform(bits(bits(key, 3 * number + 1), position), place)"),
    "run_draw": (np.float64, "uniform(bits(key, 3 * first_number + 2), 0)"),
}


class WorldUser:
    """Its layout for one method, with the helpers that fill it and that keep its state.

    `number` tells the method from all others, and `first_number` is that of its extension.
    """

    def __init__(
        self, named: set[str], state: list[str], method: int, number: int, first_number: int
    ) -> None:
        # Only what the code names is filled in, or a call would cost more than a slot.
        read = {name: each for name, each in QUANTITIES.items() if name in named or name == "age"}
        self.state = state
        kinds = [(name, kind) for name, (kind, _) in read.items()]
        self.fields = np.dtype(kinds + [(name, np.float64) for name in state], align=True)
        columns = {
            name: f"state.extra[user, {hooks.FIRST_STATE + at}]" for at, name in enumerate(state)
        }
        lines = [
            "network = state.networks[copy]",
            f"slot = network.slot - {int(method >= hooks.END)}",  # by then it counts the next
            "key = bits(network.key, EXTENSIONS)",
            "position = (slot - copy) * network.n_users + user",
            *(f"record.{name} = {column}" for name, column in columns.items()),
        ]
        for name, (_, reading) in read.items():
            each = f"for place in range({_DRAWS}): record.draws[place]"
            lines.append(f"{each if name == 'draws' else f'record.{name}'} = {reading}")
        self.load = written_helper(
            "\n    ".join(["def load(state, copy, cluster, user, record):", *lines]),
            bits=bits,
            uniform=uniform,
            EXTENSIONS=EXTENSIONS,
            number=number,
            first_number=first_number,
        )
        stores = [f"{column} = record.{name}" for name, column in columns.items()]
        self.store = written_helper(
            f"def store(state, user, record): {'; '.join(stores) or 'pass'}"
        )
        changes = [f"{column} != record.{name}" for name, column in columns.items()]
        self.has_changed = written_helper(
            f"def has_changed(state, user, record): return {' or '.join(changes) or False}"
        )

    def in_python(self, channel: Channel, user: int) -> Any:
        state, (_, clusters, size) = channel.state, channel.shape
        named = {name: getattr(state, name).view(np.recarray) for name in ("networks", "clusters")}
        plain = _PlainUser(self.state)
        with np.errstate(over="ignore"):
            self.load(state._replace(**named), user // (clusters * size), user // size, user, plain)
        return plain


class _PlainUser:
    """With Python's own numbers, and state that is always a float."""

    def __init__(self, state: list[str]) -> None:
        vars(self).update(_state=state, draws=np.zeros(_DRAWS))

    def __setattr__(self, name: str, value: Any) -> None:
        plain = value.item() if isinstance(value, np.generic) else value
        vars(self)[name] = float(plain) if name in self._state else plain  # type: ignore[attr-defined]
