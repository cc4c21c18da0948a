"""Results go to standard output; progress and remarks go to standard error."""

import contextlib
import json
import sys
import time
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, Protocol

import click
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

_LOG_SECONDS = 5


class Meter(Protocol):
    def __call__(self, done: int, total: int, status: str = "") -> None: ...


def console() -> Console:
    return Console(markup=False, highlight=False, emoji=False, soft_wrap=True)


def remark(text: str) -> None:
    click.echo(text, err=True)


def print_json(document: dict[str, Any]) -> None:
    click.echo(json.dumps(document, indent=1, allow_nan=False))


def report_written(paths: Iterable[Path]) -> None:
    files = list(paths)
    remark(f"Wrote to {files[0].parent}: {', '.join(file.name for file in files)}")


def keeping_stdout_clean() -> contextlib.AbstractContextManager[Any]:
    """For running a user's code, whose prints must not end up among the results."""
    return contextlib.redirect_stdout(sys.stderr)


@contextlib.contextmanager
def progress(what: str) -> Iterator[Meter]:
    """A bar on a terminal, and an occasional line in a log."""
    errors = Console(stderr=True)
    columns = (TextColumn(what), BarColumn(), TaskProgressColumn(), TimeRemainingColumn())
    bar = Progress(
        *columns,
        TextColumn("{task.description}"),
        console=errors,
        transient=True,
        redirect_stdout=sys.stdout.isatty(),  # or results meant for a file would go to the screen
    )
    task, logged_at = bar.add_task("", total=None), -float("inf")

    def update(done: int, total: int, status: str = "") -> None:
        nonlocal logged_at
        bar.update(task, completed=done, total=total, description=status)
        if not errors.is_terminal and time.monotonic() - logged_at > _LOG_SECONDS:
            remark(f"{what}: {done:,} of {total:,} {status}".strip())
            logged_at = time.monotonic()

    with bar if errors.is_terminal else contextlib.nullcontext():
        yield update
