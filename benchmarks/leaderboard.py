"""Keeps docs/leaderboard.json, and writes the leaderboard's pages from it."""

import json
from pathlib import Path
from typing import Any

import click
from leaderboard_page import BY_HAND, OURS, RESULTS, RULES, STOCK, load, write_page

from aoi_gym import suite
from aoi_gym.catalog.built_in import CHOOSING_RULES, READY_POLICIES
from aoi_gym.catalog.names import make_policy
from aoi_gym.cli import main as command_line
from aoi_gym.suite.report import Row, saved_report
from aoi_gym.support.formats import stamped

KEPT = (
    *("policy", "suite_version", "task", "run", "status", "score", "score_ci95"),
    *("objective", "ci95", "params", "policy_file"),
)
#: These fit only some of the tasks, or none.
LEFT_OUT = ("optimal", "ppo-markov", *CHOOSING_RULES)
SENSING = ("ack", "sense")
HINTS, TURNS = "the state of eca and open-queue", "the state of take-turns"


def training_of(row: Row) -> Row | None:
    """The steps and seconds of a run that was entered as a folder."""
    folder = Path(row["policy"], row["task"])
    ours, stock = folder / f"{row['run']}/run.json", folder / f"{row['run']}_curve.json"
    if ours.exists():
        record = json.loads(ours.read_text("utf-8"))
        seconds = record["validations"][-1]["seconds"]
    elif stock.exists():
        record = json.loads(stock.read_text("utf-8"))
        seconds = record["seconds"]
    else:
        return None
    return {
        "steps": record["steps"],
        "search_steps": record.get("search_steps", 0),
        "seconds": round(seconds),
    }


def rounded(value: Any) -> Any:
    """To seven digits, which keeps the file small."""
    return json.loads(json.dumps(value), parse_float=lambda text: float(f"{float(text):.7g}"))


def enter(report: suite.Report, name: str | None = None, hints: str | None = None) -> None:
    """Its rows replace any earlier ones of the same name, level and version."""

    def entry(row: Row) -> tuple[str, int, str]:
        return row["policy"], row["suite_version"], row["task"].partition("/")[0]

    new = []
    for row in report.tasks:
        kept = {key: row[key] for key in KEPT} | {"training": training_of(row)}
        kept |= {} if hints is None else {"hints": hints}
        new.append(rounded(kept | {"policy": name, "policy_file": ""} if name else kept))
    replaced = set(map(entry, new))
    rows = [row for row in load() if entry(row) not in replaced] + new
    head = json.dumps(stamped("leaderboard"))[:-1]
    lines = ",\n".join(map(json.dumps, rows))  # one to a line, so that a change can be read
    RESULTS.write_text(f'{head}, "tasks": [\n{lines}\n]}}\n', "utf-8")


@click.group()
def main() -> None:
    """Keep the leaderboard."""


@main.command()
@click.argument("folder", type=click.Path(exists=True, path_type=Path))
@click.option("--name", help="The entry's name.  [default: the policy's]")
@click.option("--hints", help='For a learner: what it was given, or "none".')
def add(folder: Path, name: str | None, hints: str | None) -> None:
    """Enter the scores that `aoi-gym suite --out FOLDER` has saved."""
    report = saved_report(folder)
    if name and len({row["policy"] for row in report.tasks}) > 1:
        raise click.UsageError(f"--name is for one policy, but {folder} holds several")
    enter(report, name, hints)
    write_page()


@main.command()
@click.argument("folder", type=Path)
def measure(folder: Path) -> None:
    """Train both learners and score every built-in policy, working in FOLDER. It resumes."""
    from few_weights import search_all
    from stock_ppo import SEEDS, train_all

    search_all(folder / "few", [])
    for version in (2, "open"):
        stock, own = folder / f"stock-{version}", folder / f"own-{version}"
        train_all(stock, version)
        enter(suite.run(folder / f"few/{version}", version=version), BY_HAND, "none")
        training = f"train --suite --suite-version {version} --no-compare --resume".split()
        for level, seeds in SEEDS[version].items():
            which = ["--feedback", level, "--seed", ",".join(map(str, seeds)), "--out", str(own)]
            command_line(training + which, standalone_mode=False)
            for name, runs in ((STOCK, stock), (OURS, own)):
                report = suite.run(runs, level, version=version, out=f"{runs}-scores")
                has_period = any("period" in row["params"] for row in report.tasks)
                hints = ["a period"] * has_period + [TURNS] * ((version, level) == (2, "sense"))
                enter(report, name, ", ".join(hints) or "none")
    enter_built_in(folder)
    write_page()


def enter_built_in(folder: Path) -> None:
    policies = [name for name in READY_POLICIES if name not in LEFT_OUT]
    rules = [name for name in policies if name in RULES and name != "aloha-qt"]  # slow in a crowd
    enter(suite.run(rules, version=2, out=folder / "suite2"))
    rules = [name for name in policies if name in RULES and make_policy(name).feedback in SENSING]
    enter(suite.run(["aloha", *rules], version="open", out=folder / "open"))
    enter(suite.run(["ppo-ack", "ppo-sense"], version="open", out=folder / "open"), hints=HINTS)


if __name__ == "__main__":
    main()
