"""What a scenario keeps of an extension, and the checks of a list of them."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from aoi_gym.extensions import BY_NAME
from aoi_gym.extensions.base import Extension
from aoi_gym.model.extension_code import STATE_LEVELS, ExtensionCode
from aoi_gym.support.checks import InputError, choice, folded, shown
from aoi_gym.support.user_code import load_object, parsed_arguments

MOST_EXTENSIONS, MOST_STATE = 8, 16


@dataclass(frozen=True)
class FrozenExtension:
    """An extension as it was when a scenario took it. Its fields are plain data."""

    name: str
    #: Numbers, a short list with slashes, and for a long one its shape and a digest.
    parameters: tuple[tuple[str, Any], ...]
    state: tuple[tuple[str, str | None], ...]
    methods: tuple[str, ...]
    #: Of its code, and of all that the code reads.
    digest: str
    choices: int = 1
    sets_packet_age: bool = False

    def __str__(self) -> str:
        listed = ",".join(f"{name}={value}" for name, value in self.parameters)
        return f"{self.name}:{listed}" if listed else self.name

    def __deepcopy__(self, memo: dict[int, Any]) -> "FrozenExtension":
        return self

    @property
    def code(self) -> ExtensionCode | None:
        """A file holds none, so only a shipped extension has it again when it is read."""
        return vars(self).get("_code")

    @property
    def spelling(self) -> str:
        """As `--extension` takes it."""
        return str(vars(self).get("_spelling") or self)

    def to_dict(self) -> dict[str, Any]:
        if "_stored" in vars(self):
            return dict(vars(self)["_stored"])
        own = {"name": self.name, "parameters": dict(self.parameters), "state": dict(self.state)}
        own |= {"methods": list(self.methods), "digest": self.digest}
        return own | {"choices": self.choices, "sets_packet_age": self.sets_packet_age}

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> "FrozenExtension":
        try:
            parameters, state = (tuple(dict(stored[x]).items()) for x in ("parameters", "state"))
            tuples: dict[str, Any] = {
                "parameters": parameters,
                "state": state,
                "methods": (*stored["methods"],),
            }
            found = cls(**stored | tuples)
            hash(found)
            if not all(level in STATE_LEVELS for _, level in state):
                raise ValueError
        except (KeyError, TypeError, ValueError):
            raise InputError(f"this is no saved extension: {shown(stored)}") from None
        if found.name in BY_NAME and found.name != "trace" and "#" not in str(found):
            found = _frozen(str(found))
        vars(found)["_stored"] = stored
        return found


class Extensions(tuple[FrozenExtension, ...]):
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


#: What only one extension of a list may do, and how to tell.
_EXCLUSIVE: dict[str, Callable[[FrozenExtension], bool]] = {
    "define cost": lambda each: "cost" in each.methods,
    "have choices": lambda each: each.choices > 1,
    "set packet_age": lambda each: each.sets_packet_age,
    "decide collisions, by delivers. One that only loses packets should define loses(user)": (
        lambda each: "delivers" in each.methods
    ),
}


def checked_extensions(value: object) -> Extensions | None:
    """From extensions, their names, or what a file holds of them."""
    found = Extensions(map(_frozen, _listed(value)))
    names = [name for each in found for name, _ in each.state]
    if twice := sorted({name for name in names if names.count(name) > 1}):
        raise InputError(f"two extensions both have the state {twice[0]!r}")
    for what, does in _EXCLUSIVE.items():
        if len(rivals := [each.name for each in found if does(each)]) > 1:
            raise InputError(f"only one of the extensions {' and '.join(rivals)} may {what}")
    if len(found) > MOST_EXTENSIONS or len(names) > MOST_STATE:
        raise InputError(
            f"a scenario takes at most {MOST_EXTENSIONS} extensions, with {MOST_STATE} names of "
            f"state between them, got {len(found)} with {len(names)}"
        )
    return found or None


def saved_extensions(stored: object) -> Extensions | None:
    """From records, or from the names of shipped ones. Any other text would be imported."""
    for text in _listed(stored):
        if isinstance(text, str) and folded(text.partition(":")[0]) not in BY_NAME:
            raise InputError(
                f"it names the extension {shown(text)}, and a file may not load code. For an RL "
                "Zoo run that you trust, pass trust=True or --trust"
            )
    return checked_extensions(stored)


def _listed(value: object) -> list[object]:
    return list(value) if isinstance(value, list | tuple) else [] if value is None else [value]


def _frozen(given: object) -> FrozenExtension:
    if isinstance(given, FrozenExtension):
        return given
    if isinstance(given, dict):
        return FrozenExtension.from_dict(given)
    extension = _from_text(given.strip()) if isinstance(given, str) else given
    if isinstance(extension, type) and issubclass(extension, Extension):
        extension = extension()
    if not isinstance(extension, Extension):
        raise InputError(
            f"extension must be an aoi_gym.Extension, a name or a list of them, got {shown(given)}"
        )
    kind = type(extension)
    name = next((name for name, each in BY_NAME.items() if each is kind), kind.__name__)
    try:
        code = ExtensionCode(extension)
    except InputError as error:
        raise InputError(f"extension {name}: {error}") from None
    described = (code.described_parameters(), tuple(code.state.items()), tuple(code.functions))
    found = FrozenExtension(name, *described, code.digest, code.choices, code.sets_packet_age)
    spelling = given.strip() if isinstance(given, str) else ""
    vars(found).update(_code=code, _spelling=spelling)
    return found


def _from_text(text: str) -> Any:
    """As in battery:size=4, mine.py:Battery:size=4 or module:Battery."""
    name, _, listed = text.partition(":")
    if folded(name) in BY_NAME or not (own := re.fullmatch(r"(.+?):(\w+)(?::(.*=.*))?", text)):
        target = BY_NAME[choice("extension", name, BY_NAME)]
    else:
        target, listed = load_object(own[1], own[2]), own[3] or ""
    arguments = parsed_arguments(name, listed)
    try:
        return target(**arguments) if callable(target) or arguments else target
    except TypeError as error:
        raise InputError(f"cannot create the extension {text}: {error}") from error
