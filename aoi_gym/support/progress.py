"""Progress on standard error: a bar on a terminal, and an occasional line in a log."""

import contextlib
import multiprocessing
import sys
import time
from collections.abc import Iterator
from typing import Protocol

from rich.console import Console
from rich.progress import (
    BarColumn,
    Progress,
    TaskProgressColumn,
    TextColumn,
    TimeElapsedColumn,
    TimeRemainingColumn,
)

#: Work that is usually quick shows its progress once it has taken this long.
PATIENCE_SECONDS = 4
_LOG_SECONDS = 5
#: The bar that is on the screen, which work inside other work joins.
_shown: list[Progress] = []


class Meter(Protocol):
    def __call__(self, done: int, total: int, status: str = "", /) -> None: ...


@contextlib.contextmanager
def progress(what: str, after_seconds: float = 0) -> Iterator[Meter]:
    """Work that ends within `after_seconds` shows nothing. A total of 0 is one not known yet."""
    errors, started = Console(stderr=True), time.monotonic()
    has_bar = errors.is_terminal and multiprocessing.parent_process() is None
    bar = _shown[0] if _shown else _new_bar(errors)
    task = bar.add_task(what, total=None, status="", visible=False)
    logged_at, first = -float("inf"), None

    def update(done: int, total: int, status: str = "", /) -> None:
        nonlocal logged_at, first
        now, first = time.monotonic(), done if first is None else min(first, done)
        if now - started < after_seconds:
            return
        bar.update(task, completed=done, total=total or None, status=status, visible=True)
        if not errors.is_terminal and now - logged_at > _LOG_SECONDS:
            left = _time_left(now - started, done - first, max(total - done, 0))
            count = f"{done:,} of {total:,}{left}" if total else f"{done:,} so far"
            print(f"{what}: {count} {status}".strip(), file=sys.stderr, flush=True)
            logged_at = now

    with contextlib.ExitStack() as stack:
        if has_bar and not _shown:
            _shown.append(stack.enter_context(bar))
            stack.callback(_shown.clear)
        stack.callback(bar.remove_task, task)
        yield update


def _new_bar(console: Console) -> Progress:
    return Progress(
        TextColumn("{task.description}"),
        BarColumn(),
        TaskProgressColumn(),
        TimeElapsedColumn(),
        TimeRemainingColumn(),
        TextColumn("{task.fields[status]}"),
        console=console,
        transient=True,
        redirect_stdout=sys.stdout.isatty(),  # or results meant for a file would go to the screen
    )


def _time_left(seconds: float, done: int, to_do: int) -> str:
    if not done or not to_do:
        return ""
    minutes, rest = divmod(round(seconds * to_do / done), 60)
    return f", about {minutes // 60}:{minutes % 60:02}:{rest:02} left"
