"""The `user` of a rule or an extension, as a record that its compiled function is handed.

Compiled code cannot loop over the names of fields, so here, and only here, source is generated.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numba
import numpy as np
from numba.core import cgutils
from numba.extending import intrinsic, lower_getattr, models, register_model

from aoi_gym.compiler.jit import IS_COMPILING, helper, with_attributes
from aoi_gym.compiler.pointers import uncounted
from aoi_gym.model.hooks import FIRST_STATE
from aoi_gym.model.randomness import GOLDEN_GAMMA, bits, uniform
from aoi_gym.model.scenario import Scenario
from aoi_gym.model.state import LEVEL_OF_FACT, PARAMS, State, knowledge
from aoi_gym.support.arrays import Floats, Ints
from aoi_gym.support.user import User, fields_of

_DRAWS = 8
#: How each field is read.
_READINGS = {
    **{name: f"known.{name}" for name in LEVEL_OF_FACT},
    **{name: f"params.{name}" for name in Scenario().numbers()},
    "draw": "put_off(place.key, position)",
    "memory": "uncounted(place.memory[user])",
    "gaps": "uncounted(known.gaps)",
    "choice": "int(uniform(place.key, ~position) * params.choices)",
}
#: An extension sees the truth, and the choice that was made.
_EXTENSION_READINGS = _READINGS | {
    "age": "state.age[user]",
    "gain": "max(state.age[user] - state.packet_age[user], 0)",
    "delivered": "state.delivered[user]",
    "sent": "state.sending[user] != 0",
    "choice": "max(state.sending[user] - 1, 0)",
    "n_present": "state.clusters[place.cluster].n_present",
    "slot": "place.slot",
    "cluster": "place.cluster - place.env * params.n_clusters",
    "index": "user - place.cluster * params.cluster_size",
    "draws": "uniform(bits(place.key, position), each)",
    "run_draw": "place.run_draw",
}
_TYPES = {int: numba.int64, float: numba.float64, bool: numba.boolean}
_TYPES |= {Floats: numba.float64[::1], Ints: numba.int64[::1]}
_TYPES[str] = numba.from_dtype(PARAMS["penalty"])
#: Room for any field that is not a number.
_LARGE_FIELD_BYTES = 8 * _DRAWS


class Place(NamedTuple):
    """Where and when a user is, and the key of its draws."""

    env: int
    cluster: int
    slot: int
    key: Any
    run_draw: float
    memory: Floats


class UserRecord:
    """Has only the fields that a function names, or a call would cost more than a slot.

    `state` lists all of the extensions' state, in the order of its columns.
    """

    def __init__(self, user: type, named: Iterable[str], state: list[str]) -> None:
        named, is_rule = {*named}, user is User
        kinds = {name: _TYPES[kind] for name, kind in fields_of(user).items() if name in named}
        readings = _READINGS if is_rule else _EXTENSION_READINGS
        columns = {x: at for at, x in enumerate(state, FIRST_STATE) if x in named}
        #: Where an extension's writes go.
        targets = {name: f"state.extra[user, {at}]" for name, at in columns.items()}
        lines = [f"record.{name} = {readings[name]}" for name in kinds if name != "draws"]
        lines += [f"record.{name} = {target}" for name, target in targets.items()]
        if "draws" in kinds:
            kinds["draws"] = numba.types.NestedArray(numba.float64, (_DRAWS,))
            lines.append(f"for each in range({_DRAWS}): record.draws[each] = {readings['draws']}")
        self.type = _record_type(kinds | dict.fromkeys(columns, numba.float64))
        self.columns = columns
        loading = (
            "load(state, place, user, record)",
            "params = state.envs[place.env]",
            "known = knowledge(state, place.env, place.cluster, user)",
            "position = (place.slot - place.env) * params.n_users + user",
            *lines,
        )
        self.load, self._load_in_python = _generated(*loading), _generated(*loading, compiled=False)
        if "packet_age" in kinds:
            targets["packet_age"] = "state.packet_age[user]"
        changes = [f"{target} != record.{name}" for name, target in targets.items()]
        stores = [f"{target} = record.{name}" for name, target in targets.items()]
        self.store = _generated("store(state, user, record)", *stores, "pass")
        self.has_changed = _generated(
            "has_changed(state, user, record)", f"return {' or '.join(changes) or False}"
        )

    def in_python(self, state: State, place: Place, user: int) -> Any:
        """The same user with Python's own numbers, and a copy of its memory."""
        named = {name: with_attributes(getattr(state, name)) for name in ("envs", "clusters")}
        plain = _PlainUser(list(self.columns))
        with np.errstate(over="ignore"):
            self._load_in_python(state._replace(**named), place, user, plain)
        return plain


def with_parameters(function: Any, kinds: tuple[type, ...]) -> Any:
    """A helper of a user and an array of floats, which it passes on as numbers of these kinds."""
    values = "".join(f"{kind.__name__}(values[{at}]), " for at, kind in enumerate(kinds))
    return _generated(
        "call(record, values)", f"return function(record, {values})", function=function
    )


def _generated(signature: str, *lines: str, compiled: bool = True, **names: Any) -> Any:
    scope = {
        "__name__": __name__,
        "knowledge": knowledge,
        "bits": bits,
        "uniform": uniform,
        **names,
    }
    if compiled and IS_COMPILING:
        scope |= {"uncounted": uncounted, "put_off": _put_off}
    else:
        scope |= {"uncounted": lambda array: array, "put_off": uniform}
    exec("\n    ".join([f"def {signature}:", *lines]), scope)
    return helper(scope[signature.partition("(")[0]])


class _UserType(numba.types.Record):  # type: ignore[misc]
    """Unlike NumPy's records, it can hold an array of any length."""

    @property
    def dtype(self) -> Any:
        return np.dtype(f"V{self.size}")


register_model(_UserType)(models.RecordModel)


@intrinsic
def _put_off(typing: Any, key: Any, position: Any) -> Any:
    """Most rules seldom read `draw`, so it holds the generator's counter until they do."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        counter = builder.add(values[0], builder.mul(values[1], values[1].type(int(GOLDEN_GAMMA))))
        return builder.bitcast(counter, context.get_value_type(numba.float64))

    return numba.float64(numba.uint64, numba.int64), build


@lower_getattr(_UserType, "draw")
def _drawn(context: Any, builder: Any, kind: Any, record: Any) -> Any:
    place = cgutils.get_record_member(
        builder, record, kind.offset("draw"), context.get_value_type(numba.uint64)
    )
    signature = numba.float64(numba.uint64)
    return context.compile_internal(builder, _first_uniform, signature, [builder.load(place)])


def _first_uniform(key: Any) -> Any:
    return uniform(key, 0)


def _record_type(kinds: dict[str, Any]) -> Any:
    fields, size = [], 0
    for name, kind in kinds.items():
        fields.append((name, {"type": kind, "offset": size, "alignment": 8}))
        size += 8 if kind in (numba.int64, numba.float64, numba.boolean) else _LARGE_FIELD_BYTES
    return _UserType(fields, max(size, 8), aligned=True)


class _PlainUser:
    """With Python's own numbers, and state that is always a float."""

    def __init__(self, state: list[str]) -> None:
        vars(self).update(_state=state, draws=np.zeros(_DRAWS))

    def __setattr__(self, name: str, value: Any) -> None:
        plain = value.item() if isinstance(value, np.generic) else value
        plain = plain.copy() if isinstance(plain, np.ndarray) else plain
        vars(self)[name] = float(plain) if name in self._state else plain  # type: ignore[attr-defined]
