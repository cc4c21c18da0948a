"""The `aoi-gym` command. Each subcommand imports its heavy parts only when it runs."""

import errno
import io
import shlex
import sys
from typing import Any

import click

from aoi_gym.cli.bench import bench
from aoi_gym.cli.render import render
from aoi_gym.cli.report import report
from aoi_gym.cli.reproduce import reproduce
from aoi_gym.cli.solve import solve
from aoi_gym.cli.suite import suite
from aoi_gym.cli.train import train
from aoi_gym.support.checks import InputError, MissingExtraError, WorkFailedError
from aoi_gym.support.version import VERSION

__all__ = ["main"]

_BAD_INPUT, _FAILED, _INTERRUPTED = 2, 1, 130


class _Commands(click.Group):
    def parse_args(self, context: click.Context, args: list[str]) -> list[str]:
        context.meta["command"] = shlex.join(["aoi-gym", *args])
        return super().parse_args(context, args)

    def invoke(self, context: click.Context) -> Any:
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):  # a console that is not UTF-8 must not crash
                stream.reconfigure(errors="backslashreplace")
        try:
            return super().invoke(context)
        except (InputError, MissingExtraError) as error:
            message, status = f"Error: {error}", _BAD_INPUT
        except WorkFailedError as error:
            message, status = f"Error: {error}", _FAILED
        except OSError as error:
            if error.errno == errno.EPIPE:
                raise  # click ends quietly
            where = f": {error.filename}" if error.filename else ""
            message, status = f"Error: {error.strerror or error}{where}", _FAILED
        except KeyboardInterrupt:
            message = " ".join(["Interrupted.", context.meta.get("to_resume", "")])
            status = _INTERRUPTED
        click.echo(message, err=True)
        context.exit(status)


@click.group(
    cls=_Commands,
    commands=[bench, suite, report, solve, reproduce, train, render],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(VERSION, prog_name="aoi-gym")
def main() -> None:
    """A benchmark for Age of Information in random access."""
