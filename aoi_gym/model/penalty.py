"""What an age costs: f(age), before it is raised to the z-th power."""

from typing import NamedTuple

from aoi_gym.support.checks import folded, number_or_text, real, shown, suggestion, whole
from aoi_gym.support.errors import InputError

POWER, LOG, EXP, DEADLINE = range(4)
NAMES = ("power", "log", "exp", "deadline")
#: An exponential penalty stops growing here, so that sums and float32 rewards stay finite.
MOST_EXP_COST = 1e30
_LATEST_DEADLINE = 10**9
_ALLOWED = "power, log, exp:A with a rate A above 0, or deadline:D with a whole age D"


class Penalty(NamedTuple):
    kind: int
    #: A or D, and 0 for a kind that takes neither.
    parameter: float = 0.0

    def __str__(self) -> str:
        name = NAMES[self.kind]
        return f"{name}:{self.parameter!r}".removesuffix(".0") if self.parameter else name


def parsed_penalty(text: object) -> Penalty:
    name, colon, number = text.partition(":") if isinstance(text, str) else ("", "", "")
    name, value = folded(name), number_or_text(number.strip())
    if name in ("power", "log") and not colon:
        return Penalty(NAMES.index(name))
    if name == "exp" and colon:
        return Penalty(EXP, real("A of penalty exp:A", value, 0, 10, above=True))
    if name == "deadline" and colon:
        deadline = whole("D of penalty deadline:D", value, 1, _LATEST_DEADLINE)
        return Penalty(DEADLINE, float(deadline))
    hint = "" if name in NAMES else suggestion(name, NAMES)
    raise InputError(f"penalty must be {_ALLOWED}, got {shown(text)}.{hint}")
