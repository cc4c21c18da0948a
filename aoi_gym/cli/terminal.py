"""Results go to standard output; remarks go to standard error."""

import contextlib
import json
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
from rich.console import Console

from aoi_gym.support.cache import cache_folder
from aoi_gym.support.progress import progress

if TYPE_CHECKING:
    from aoi_gym.reports.scores import Score

_MOST_REMARKS = 8


def console() -> Console:
    return Console(markup=False, highlight=False, emoji=False, soft_wrap=True)


def command() -> str:
    """The one that is running, as it was typed."""
    return str(click.get_current_context().meta["command"])


def remark(text: str) -> None:
    click.echo(text, err=True)


def remark_on(lines: list[str]) -> None:
    for line in lines[:_MOST_REMARKS]:
        remark(line)
    if len(lines) > _MOST_REMARKS:
        remark(f"... and {len(lines) - _MOST_REMARKS:,} more like these.")


def print_json(document: dict[str, Any]) -> None:
    click.echo(json.dumps(document, indent=1, allow_nan=False))


def report_written(paths: Iterable[Path]) -> None:
    files = list(paths)
    remark(f"Wrote to {files[0].parent}: {', '.join(file.name for file in files)}")


def plotted(scores: "list[Score]", wants_all: bool) -> "list[Score]":
    """The scores that the figures show. It says so if that leaves policies out."""
    from aoi_gym.reports.scores import legible

    chosen = scores if wants_all else legible(scores)
    shown, total = (len({score.label for score in each}) for each in (chosen, scores))
    if shown < total:
        remark(f"The figures show {shown} of {total} policies. --plot-all draws them all.")
    return chosen


def keeping_stdout_clean() -> contextlib.AbstractContextManager[Any]:
    """For running a user's code, whose prints must not end up among the results."""
    return contextlib.redirect_stdout(sys.stderr)


@contextlib.contextmanager
def loading() -> Iterator[None]:
    """For a command's imports, which take seconds. A first run is also told why it is slower."""
    if not any(cache_folder().glob("*.kernel")):
        remark("The first run compiles the simulator, which takes some seconds more.")
    with progress("Loading") as meter:
        meter(0, 0)
        yield
