"""Flags that the commands share. They only parse: the library checks the ranges."""

import itertools
import re
from collections.abc import Callable
from dataclasses import fields
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import click

from aoi_gym.model.scenario import PER_USER_FIELDS, SCENARIO_FIELDS, Scenario
from aoi_gym.support.checks import InputError, folded, number_or_text

Command = TypeVar("Command", bound=Callable[..., Any])

_DEFAULTS = vars(Scenario())
_DECIMAL_HINT = "A comma separates values; decimals take a point, as in 0.5"
#: Spelt out, since reading them from the model would load Numba for `--help`.
LEVEL_NAMES = "none|ack|sense|central"


def _number(param: click.Parameter | None, text: str) -> Any:
    """A list over the users stays text, for the scenario to read, as a field of text does."""
    if param and isinstance(_DEFAULTS.get(param.name or ""), str):
        return text.strip()
    flag, is_per_user = (param.opts[-1], param.name in PER_USER_FIELDS) if param else ("", False)
    if not isinstance(number := number_or_text(text), str) or (
        is_per_user and "/" in text and "," not in text
    ):
        return number
    wanted = "one number or a list with slashes" if is_per_user else "one number"
    hint = ", without commas (decimals take a point, as in 0.5)" if "," in text else ""
    raise InputError(f"{flag} must be {wanted}{hint}, got {text.strip()!r}")


class Number(click.ParamType[Any]):
    name = "number"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        return _number(param, value) if isinstance(value, str) else value


class Ends(NamedTuple):
    """A range that was written low..high."""

    low: Any
    high: Any


class Numbers(click.ParamType[Any]):
    name = "list"

    def __init__(self, takes_ranges: bool = False) -> None:
        self._takes_ranges = takes_ranges

    def _item(self, param: click.Parameter | None, text: str) -> Any:
        if self._takes_ranges and ".." in text:
            low, _, high = text.partition("..")
            return Ends(_number(param, low), _number(param, high))
        return _number(param, text)

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if not isinstance(value, str):
            return value
        flag, name = (param.opts[-1], param.name) if param else ("", "")
        parts = [part for part in value.split(",") if part.strip()] or [value]
        numbers = [self._item(param, part) for part in parts]
        # 0,5 or 0,01 is a decimal comma, while 0,1 is a fine list of weights.
        for whole, decimals in re.findall(r"(?<![\d./])(\d+)\s*,\s*(\d+)(?![\d.e/])", value):
            fits_as_list = int(decimals) <= (1 if name == "w" else 0) and len(decimals) == 1
            if name in ("w", "erasure", "arrival", "churn", "burst", "resize") and not fits_as_list:
                raise InputError(
                    f"{name} must be from 0 to 1, got {decimals} in {value!r}. {_DECIMAL_HINT}. "
                    f"Did you mean {whole}.{decimals}?"
                )
            if decimals.startswith("00"):
                raise InputError(f"{flag} takes no thousands separator, got {value!r}")
        return numbers if name == "weights" else list(dict.fromkeys(numbers))


NUMBER, NUMBERS = Number(), Numbers()


def stacked(*decorators: Callable[[Command], Command]) -> Callable[[Command], Command]:
    def apply(command: Command) -> Command:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return apply


def _split_policy_list(text: str) -> list[str]:
    """`aloha, ata` is two policies, while `markov:r=0.1,s=1` is one."""
    if "," not in text or re.search(r"[:=/\\]", text) or Path(text).exists():
        return [text]
    return [name for name in text.split(",") if name.strip()] or [text]


def policy_option(help_text: str, required: bool = False) -> Callable[[Command], Command]:
    """The command gets `policies`: one list, from repeats and comma lists alike."""

    def flattened(ctx: click.Context, param: click.Parameter, texts: tuple[str, ...]) -> list[str]:
        return [policy for text in texts for policy in _split_policy_list(text)]

    return click.option(
        "-p",
        "--policy",
        "policies",
        multiple=True,
        required=required,
        metavar="POLICY",
        callback=flattened,
        help=help_text,
    )


def scenario_options(
    lists: bool, ranges: bool = False, **shown_defaults: str
) -> Callable[[Command], Command]:
    """A flag that is not given arrives as None."""
    defaults = vars(Scenario()) | {"smallest": "N"} | shown_defaults
    spread = " A list such as 0.2/0.1 is by user."
    return stacked(
        *(
            click.option(
                *each.metadata["flags"],
                each.name,
                type=Numbers(ranges) if lists else NUMBER,
                metavar="TEXT" if each.type is str else None,
                help=each.metadata["meaning"]
                + spread * (each.name in PER_USER_FIELDS)
                + f"  [default: {defaults[each.name]}]",
            )
            for each in fields(Scenario)
            if each.name != "extension"
        ),
        click.option(
            "--extension",
            multiple=True,
            metavar="NAME[:KEY=VALUE,...]",
            callback=lambda ctx, param, texts: _extensions(texts, lists),
            help="Other physics, as battery:size=4 or mine.py:Battery:size=4. Repeat it to combine "
            f"several.{' size=1,2,4 sweeps a parameter.' * lists}",
        ),
    )


def _extensions(texts: tuple[str, ...], lists: bool) -> Any:
    """With `lists`, every combination of the parameters' values."""
    if not texts or not lists:
        return texts or None
    return [list(each) for each in itertools.product(*map(_each_setting, texts))]


def _each_setting(text: str) -> list[str]:
    """battery:size=1,2,harvest=0.1 is battery:size=1,harvest=0.1 and the same with size=2."""
    found = re.fullmatch(r"(.*?:)(\s*\w+\s*=.*)", text)
    if not found:
        return [text]
    values: list[list[str]] = []
    for item in filter(str.strip, found[2].split(",")):
        if "=" in item:
            values.append([item])
        else:
            values[-1].append(f"{values[-1][0].partition('=')[0]}={item}")
    return [found[1] + ",".join(each) for each in itertools.product(*values)]


def take_scenario(flags: dict[str, Any]) -> dict[str, Any]:
    """Remove the scenario's flags from `flags`, and return those that were given."""
    taken = {name: flags.pop(name) for name in SCENARIO_FIELDS}
    return {name: value for name, value in taken.items() if value is not None}


def number_option(flag: str, default: int | None, meaning: str) -> Callable[[Command], Command]:
    return click.option(flag, type=NUMBER, default=default, show_default=True, help=meaning)


def method_options(
    runs: int | None = None, slots: int | None = None
) -> Callable[[Command], Command]:
    return stacked(
        number_option(
            "--runs",
            runs,
            "Independent runs." + "  [default: 100, or fewer at a large N]" * (not runs),
        ),
        number_option(
            "--slots",
            slots,
            "Measured slots in each run." + "  [default: 10,000 or more]" * (not slots),
        ),
        number_option("--seed", 0, "Seed of the runs."),
    )


def worker_options() -> Callable[[Command], Command]:
    return stacked(
        number_option("--jobs", None, "Local processes.  [default: all cores]"),
        click.option("--dask", metavar="ADDRESS", help="Run on this Dask scheduler instead."),
    )


suite_version_option = click.option(
    "--suite-version",
    type=lambda text: number_or_text(folded(str(text))),
    default="2",
    show_default=True,
    metavar="2|open",
    help="The suite's version.",
)


plot_all_option = click.option(
    "--plot-all",
    is_flag=True,
    help="Draw every policy. Without it or -p, the figures show the paper's, ppo, yours, and "
    "the best at each level.",
)
column_option = click.option(
    "--column", is_flag=True, help="Fit the figures to one column of a paper, 3.5 inches wide."
)
trust_option = click.option(
    "--trust", is_flag=True, help="Let a saved model load code of its own, which can do anything."
)
