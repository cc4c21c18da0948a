"""Writes the reference pages from the docstrings and the commands' help: `make reference`."""

import inspect
import re
import textwrap
from pathlib import Path

import click

import aoi_gym
from aoi_gym.cli import main
from aoi_gym.envs import single
from aoi_gym.support.settings import ENV_NAMES

DOCS = Path(__file__).parents[1]
NOTICE = "<!-- Written by `make reference`. Edit the docstrings instead. -->"
#: Of the classes that users extend, only these methods are public.
METHODS = {"Policy": ["reset", "act"], "TablePolicy": ["table"], "Result": ["to_dict"]}
METHODS |= {"Report": ["arrays", "to_dict"], "Extension": ["check"]}
METHODS["Task"] = [name for name in vars(aoi_gym.suite.Task) if not name.startswith("_")]
EXIT_STATUS = """\
| exit status | meaning |
|---|---|
| 0 | Done. |
| 1 | A policy failed, the disk filled up, or the scheduler was lost. |
| 2 | Bad input, an unwritable folder or an unreachable scheduler. |
| 130 | Interrupted. |"""


def section(found: re.Match[str]) -> str:
    heading, body = found[1], textwrap.dedent(found[2]).strip()
    if heading == "Examples":
        return f"```pycon\n{body}\n```\n\n"
    body = re.sub(r"\n +", " ", body)
    if heading != "Returns":
        body = re.sub(r"^(\S+):", r"- `\1`:", body, flags=re.MULTILINE)
    return f"**{heading}**\n\n{body}\n\n"


def entry(name: str, thing: object, marks: str = "###") -> str:
    if inspect.isfunction(thing):
        parameters = inspect.signature(thing).parameters.values()
        shown = [x.replace(annotation=x.empty) for x in parameters if x.name != "self"]
        call = textwrap.fill(f"{name}{inspect.Signature(shown)}", 80, subsequent_indent="    ")
        call = f"```py\n{call}\n```\n\n"
    else:
        call = ""
    sections = r"^(Args|Attributes|Returns|Raises|Examples):\n((?: {4}.*\n|\n)+)"
    text = re.sub(sections, section, f"{inspect.getdoc(thing)}\n", flags=re.MULTILINE)
    methods = [
        entry(f"{name}.{each}", getattr(thing, each), "####")
        for each in METHODS.get(name, [])
        if not isinstance(getattr(thing, each), int | str)
    ]
    return "\n\n".join([f"{marks} {name}\n\n{call}{text.strip()}", *methods])


def api() -> list[str]:
    parts = ["# Python API", "These names are public. So are the ids, the flags and the JSON keys."]
    for module in (aoi_gym, aoi_gym.suite, aoi_gym.agents, aoi_gym.extensions, aoi_gym.theory):
        parts += [f"## {module.__name__}", inspect.getdoc(module) or ""]
        things = {name: getattr(module, name) for name in module.__all__}
        parts += [entry(name, thing) for name, thing in things.items() if callable(thing)]
    return parts


def commands() -> list[str]:
    parts = ["# Command line", "`python -m aoi_gym` is the same program.", EXIT_STATUS]
    for name, command in main.commands.items():
        context = click.Context(
            command, info_name=f"aoi-gym {name}", terminal_width=88, **main.context_settings
        )
        parts += [f"## {name}", f"```text\n{command.get_help(context)}\n```"]
    return parts


def environments() -> list[str]:
    parts = ["# Environments", "[Training an agent](learning.md) says which one to use."]
    for env_id, name in ENV_NAMES.items():
        manual = inspect.getdoc(getattr(single, f"{name}Env")) or ""
        parts += [f"## {env_id}", manual.replace("## ", "### ").strip()]
    return parts


def pages() -> dict[Path, str]:
    made = {"api.md": api(), "cli.md": commands(), "environments.md": environments()}
    return {DOCS / name: "\n\n".join([*parts, NOTICE]) + "\n" for name, parts in made.items()}


if __name__ == "__main__":
    for page, text in pages().items():
        page.write_text(text, "utf-8")
