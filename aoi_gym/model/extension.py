"""A user's own physics: the class to write, and what a scenario keeps of it."""

import importlib
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, ClassVar

import cloudpickle

from aoi_gym.support.checks import shown
from aoi_gym.support.errors import InputError

#: In the order of a slot.
METHODS = ("begin", "may_send", "delivers", "end", "cost")
MOST_EXTENSIONS, MOST_STATE = 8, 16
#: The levels that can see an extension's state, from the lowest. None hides it from all.
STATE_LEVELS = ("none", "ack", "sense", "central", None)
#: It compiles them, and so lies above the model.
_SETTLER = "aoi_gym.rules.extending"


class Extension:
    """Physics of your own: subclass it, and give an instance to `Scenario(extension=...)`.

    Its numbers and arrays are parameters, which the constructor takes as keywords. Its methods are
    compiled as a rule is, and each is optional. In the order of a slot they are:

    - `begin(user)` changes the user's state before it decides.
    - `may_send(user)` is asked of a user that wants to send. If false, there is no attempt.
    - `delivers(user, others)` replaces the test against `capacity`. `others` are the other senders
      of its cluster. A bad link still loses the packet. It must change nothing.
    - `end(user)` changes the state after the ages have. `user.sent` and `user.delivered` are this
      slot's.
    - `cost(user)` replaces f(age) for an active user. It must be finite, and not below 0.

    A `user` has the state, the fields of a `View` at `central` but `gaps`, and the scenario's
    numbers. It also has `sent`, `slot`, its `cluster`, its `index` there and that cluster's
    `n_present`. `draw` is a uniform number for this user, slot and method, and `draws` are eight
    more. `run_draw` is one that a whole run shares.

    Args:
        **parameters: New values for its parameters.

    Attributes:
        state: Each user's own floats, with the lowest feedback level that sees each, or None. They
            start at 0, also for a newcomer.

    Examples:
        >>> import aoi_gym
        >>> class Rest(aoi_gym.Extension):
        ...     slots: int = 3
        ...     def may_send(self, user):
        ...         return user.since_attempt > self.slots
        >>> alone = aoi_gym.Scenario(1, 1, w=1, extension=Rest(slots=4))
        >>> aoi_gym.evaluate("aloha:p=1", alone).objective
        3.0
    """

    state: ClassVar[dict[str, str | None]] = {}

    def __init__(self, **parameters: Any) -> None:
        vars(self).update(parameters)

    def check(self, scenario: Any) -> None:
        """Raise an error if the parameters do not suit a scenario. It is plain Python.

        Args:
            scenario: The scenario that is being made with this extension.
        """


@dataclass(frozen=True)
class SettledExtension:
    """An extension as it was when a scenario took it. From a file it has no code."""

    name: str
    #: Numbers, and for an array its shape and the start of its SHA-256.
    parameters: tuple[tuple[str, Any], ...]
    state: tuple[tuple[str, str | None], ...]
    methods: tuple[str, ...]
    #: Of its code, and of all that the code reads.
    digest: str
    #: As `--extension` takes it.
    spelling: str = field(default="", compare=False)
    #: Self-contained functions of a user, by the method's name.
    functions: dict[str, Callable[..., Any]] = field(
        default_factory=dict, compare=False, repr=False
    )
    check: Callable[[Any], None] | None = field(default=None, compare=False, repr=False)

    def __str__(self) -> str:
        listed = ",".join(f"{name}={value}" for name, value in self.parameters)
        return f"{self.name}:{listed}" if listed else self.name

    def __deepcopy__(self, memo: dict[int, Any]) -> "SettledExtension":
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        """Its functions have no names to be found under."""
        return _unpickled, (cloudpickle.dumps(vars(self)),)

    def to_dict(self) -> dict[str, Any]:
        return {
            "name": self.name,
            "parameters": dict(self.parameters),
            "state": dict(self.state),
            "methods": list(self.methods),
            "digest": self.digest,
        }

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> "SettledExtension":
        try:
            parameters, state = (tuple(stored[part].items()) for part in ("parameters", "state"))
            found = cls(stored["name"], parameters, state, (*stored["methods"],), stored["digest"])
            hash(found)
            if all(level in STATE_LEVELS for _, level in state):
                return found
        except (KeyError, TypeError, AttributeError):
            pass
        raise InputError(f"this is no saved extension: {shown(stored)}")


def _unpickled(pickled: bytes) -> SettledExtension:
    return SettledExtension(**cloudpickle.loads(pickled))


class Extensions(tuple[SettledExtension, ...]):
    """Those of a scenario, in the order in which they apply."""

    def __str__(self) -> str:
        return " + ".join(map(str, self))

    @property
    def state(self) -> dict[str, str | None]:
        """From the most visible, so that what any level sees comes first."""
        declared = [item for each in self for item in each.state]
        return dict(sorted(declared, key=lambda item: STATE_LEVELS.index(item[1])))

    def seen_at(self, level: str) -> tuple[str, ...]:
        levels = STATE_LEVELS[: STATE_LEVELS.index(level) + 1]
        return tuple(name for name, lowest in self.state.items() if lowest in levels)

    def define(self, method: str) -> bool:
        return any(method in each.methods for each in self)

    def to_list(self) -> list[dict[str, Any]]:
        return [each.to_dict() for each in self]


def checked_extensions(value: object) -> Extensions | None:
    """From extensions, their names, or what a file holds of them."""
    given = value if isinstance(value, list | tuple) else [] if value is None else [value]
    found = Extensions(map(_settled, given))
    names = [name for each in found for name, _ in each.state]
    if twice := sorted({name for name in names if names.count(name) > 1}):
        raise InputError(f"two extensions both have the state {twice[0]!r}")
    if sum("cost" in each.methods for each in found) > 1:
        raise InputError("only one of the extensions may define cost")
    if len(found) > MOST_EXTENSIONS or len(names) > MOST_STATE:
        raise InputError(
            f"a scenario takes at most {MOST_EXTENSIONS} extensions, with {MOST_STATE} names of "
            f"state between them, got {len(found)} with {len(names)}"
        )
    return found or None


def saved_extensions(stored: object) -> Extensions | None:
    """From records, or from the names of shipped ones. Any other text would be imported."""
    given = stored if isinstance(stored, list | tuple) else [] if stored is None else [stored]
    for text in given:
        if isinstance(text, str) and not importlib.import_module(_SETTLER).is_shipped(text):
            raise InputError(
                f"it names the extension {shown(text)}, and a file may not load code. For an RL "
                "Zoo run that you trust, pass trust=True or --trust"
            )
    return checked_extensions(given)


def _settled(value: object) -> SettledExtension:
    if isinstance(value, SettledExtension):
        return value
    if isinstance(value, dict):
        return SettledExtension.from_dict(value)
    settled: SettledExtension = importlib.import_module(_SETTLER).settled(value)
    return settled
