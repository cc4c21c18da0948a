"""Keeps docs/leaderboard.json, and writes the leaderboard's pages from it."""

import json
from pathlib import Path
from typing import Any

import click
from leaderboard_page import OURS, RESULTS, RULES, STOCK, load, write_pages

from aoi_gym import suite
from aoi_gym.cli import main as command_line
from aoi_gym.policies.registry import READY_POLICIES, make_policy
from aoi_gym.suite.folder import saved_report
from aoi_gym.suite.report import Row
from aoi_gym.support.formats import stamped

KEPT = (
    *("policy", "suite_version", "task", "run", "status", "score", "score_ci95"),
    *("objective", "ci95", "params", "policy_file"),
)
#: These two fit only some of the tasks, or none.
LEFT_OUT = ("optimal", "ppo-markov")
#: Our learner has stock PPO's training seeds, but for these: those chose one of its defaults.
OUR_SEEDS = {("open", "ack"): (42, 43, 44)}


def training_of(row: Row) -> Row | None:
    """The steps, seconds and learning curve of a run that was entered as a folder."""
    folder = Path(row["policy"], row["task"])
    ours, stock = folder / f"{row['run']}/run.json", folder / f"{row['run']}_curve.json"
    if ours.exists():
        record = json.loads(ours.read_text("utf-8"))
        points = record["validations"]
        seconds = points[-1]["seconds"]
    elif stock.exists():
        record = json.loads(stock.read_text("utf-8"))
        points, seconds = record["curve"], record["seconds"]
    else:
        return None
    return {
        "steps": record["steps"],
        "search_steps": record.get("search_steps", 0),
        "seconds": round(seconds),
        "curve": [[point["steps"], point["objective"]] for point in points],
    }


def rounded(value: Any) -> Any:
    """To seven digits, which keeps the file small."""
    return json.loads(json.dumps(value), parse_float=lambda text: float(f"{float(text):.7g}"))


def enter(report: suite.Report, name: str | None = None) -> None:
    """Its rows replace any earlier ones of the same name, level and version."""

    def entry(row: Row) -> tuple[str, int, str]:
        return row["policy"], row["suite_version"], row["task"].partition("/")[0]

    new = []
    for row in report.tasks:
        kept = {key: row[key] for key in KEPT} | {"training": training_of(row)}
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
def add(folder: Path, name: str | None) -> None:
    """Enter the scores that `aoi-gym suite --out FOLDER` has saved."""
    report = saved_report(folder)
    if name and len({row["policy"] for row in report.tasks}) > 1:
        raise click.UsageError(f"--name is for one policy, but {folder} holds several")
    enter(report, name)
    write_pages()


@main.command()
@click.argument("folder", type=Path)
def measure(folder: Path) -> None:
    """Train both learners and score every built-in policy, working in FOLDER. It resumes."""
    from stock_ppo import SEEDS, train_all

    for version in (2, "open"):
        stock, own = folder / f"stock-{version}", folder / f"own-{version}"
        train_all(stock, version)
        training = f"train --suite --suite-version {version} --no-compare --resume".split()
        for level, stock_seeds in SEEDS[version].items():
            seeds = OUR_SEEDS.get((version, level), stock_seeds)
            which = ["--feedback", level, "--seed", ",".join(map(str, seeds)), "--out", str(own)]
            command_line(training + which, standalone_mode=False)
        for name, runs in ((STOCK, stock), (OURS, own)):
            enter(suite.run(runs, version=version, out=f"{runs}-scores"), name)
    policies = [name for name in READY_POLICIES if name not in LEFT_OUT]
    rules = [name for name in policies if name in RULES and name != "aloha-qt"]  # slow in a crowd
    enter(suite.run(rules, version=2, out=folder / "suite2"))
    levels = {task.feedback for task in suite.VERSIONS["open"].values()}
    entrants = [name for name in policies if make_policy(name).feedback in levels]
    enter(suite.run(["aloha", *entrants], version="open", out=folder / "open"))
    write_pages()


if __name__ == "__main__":
    main()
