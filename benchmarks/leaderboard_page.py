"""Writes the tables and the figure that are made from docs/leaderboard.json."""

import re
from itertools import accumulate
from pathlib import Path
from statistics import fmean, median

from matplotlib.figure import Figure

from aoi_gym import suite
from aoi_gym.model.levels import LEVELS
from aoi_gym.pictures.style import house_style
from aoi_gym.policies.registry import READY_POLICIES
from aoi_gym.reports.suite_tables import suite_tables
from aoi_gym.reports.text_tables import TextTable
from aoi_gym.suite.report import Row
from aoi_gym.support.formats import read_json

ROOT = Path(__file__).parents[1]
RESULTS, FIGURE = ROOT / "docs/leaderboard.json", ROOT / "docs/images/learning_curves.png"
PAGES = (ROOT / "README.md", ROOT / "docs/leaderboard.md")
STOCK, OURS = "stock PPO", "our PPO"
COLOURS = {STOCK: "#d55e00", OURS: "#0072b2"}
RULES = [name for name in READY_POLICIES if not name.startswith("ppo")]
TASKS = suite.VERSIONS[2]


def load() -> list[Row]:
    return read_json(RESULTS, "leaderboard")["tasks"]


def best_rule(rows: list[Row], task: str) -> Row:
    """At the task's level or below."""
    level, _, scenario = task.partition("/")
    allowed = [f"{name}/{scenario}" for name in LEVELS if LEVELS[level].covers(LEVELS[name])]
    rivals = [row for row in rows if row["policy"] in RULES and row["task"] in allowed]
    return max(rivals, key=lambda row: row["score"])


def runs_of(rows: list[Row], learner: str, task: str) -> list[Row]:
    return [row for row in rows if (row["policy"], row["task"]) == (learner, task)]


def typical_score(rows: list[Row], learner: str, task: str) -> float:
    return median(row["score"] for row in runs_of(rows, learner, task))


def leaders(rows: list[Row]) -> TextTable:
    lines = []
    for level in LEVELS.values():
        tasks = [name for name, task in TASKS.items() if task.feedback == level.name]
        best = [best_rule(rows, task) for task in tasks]
        means = [fmean(row["score"] for row in best)]
        means += [fmean(typical_score(rows, name, task) for task in tasks) for name in COLOURS]
        names = ", ".join(dict.fromkeys(row["policy"] for row in best))
        lines.append([f"{level.name} ({level.summary})", names, *(f"{x:.3f}" for x in means)])
    headings = ["feedback", "the best rules", "their score", *COLOURS]
    return TextTable("Suite 2: the mean score of each level's five tasks", headings, lines, 2)


def tasks_in(rows: list[Row]) -> dict[str, suite.Task]:
    return dict(suite.VERSIONS[rows[0]["suite_version"]])


def learners_in(rows: list[Row]) -> list[str]:
    return [name for name in COLOURS if any(row["policy"] == name for row in rows)]


def learners(rows: list[Row]) -> TextTable:
    lines, names = [], learners_in(rows)
    for task in tasks_in(rows):
        rule = best_rule(rows, task)
        line = [task, rule["policy"], f"{rule['score']:.3f}"]
        for name in names:
            ratios = sorted(row["score"] / rule["score"] for row in runs_of(rows, name, task))
            line.append(f"{median(ratios):.3f} ({ratios[0]:.2f} to {ratios[-1]:.2f})")
        lines.append(line)
    headings = ["task", "best rule", "its score", *(f"{name} / rule" for name in names)]
    return TextTable("The median seed, with the worst and the best", headings, lines, 2)


def period_of(row: Row) -> str:
    period = row["params"].get("period")
    return f"{period:.3g}" if period else "none"


def million_steps(runs: list[Row]) -> str:
    """PPO's, and then any of a direct search."""
    parts = [
        median(run["training"].get(key, 0) for run in runs) / 1e6
        for key in ("steps", "search_steps")
    ]
    return " + ".join(f"{float(f'{part:.3g}'):,g}" for part in parts if part)


def effort(rows: list[Row]) -> TextTable:
    lines, names = [], learners_in(rows)
    for task in (name for name, task in tasks_in(rows).items() if not task.is_held_out):
        line = [task]
        for name in names:
            runs = runs_of(rows, name, task)
            line.append(million_steps(runs))
            line.append(f"{median(run['training']['seconds'] for run in runs):.0f}")
            line.append(", ".join(dict.fromkeys(map(period_of, runs))))
        lines.append(line)
    columns = [each for name in names for each in (f"{name}: million steps", "seconds", "period")]
    return TextTable("What the median run took", ["task", *columns], lines)


def parts() -> dict[str, str]:
    """The Markdown that goes between each pair of marks."""
    rows = load()
    second, open_track = (
        [row for row in rows if row["suite_version"] == each] for each in (2, "open")
    )
    tables = {
        "leaders": [leaders(second)],
        "learners": [learners(second)],
        "effort": [effort(second)],
        "open track": suite_tables(open_track, suite.Report(open_track).summary),
        "open learners": [learners(open_track), effort(open_track)],
        "suite 2": suite_tables(second, suite.Report(second).summary),
    }
    return {name: "\n".join(table.markdown() for table in each) for name, each in tables.items()}


def filled_in(text: str) -> str:
    for name, markdown in parts().items():
        pieces = re.split(f"(<!-- /?{name} -->\n)", text)
        if len(pieces) > 1:
            before, start, _, end, after = pieces
            text = f"{before}{start}\n{markdown}\n{end}{after}"
    return text


def draw_curves(rows: list[Row]) -> None:
    figure = Figure(figsize=(11, 8), layout="constrained")
    for panel, task in zip(figure.subplots(4, 5, sharey=True).flat, TASKS.values(), strict=True):
        rule = best_rule(rows, task.name)
        panel.axhline(1, color="black", linestyle=":", label="the best rule")
        for name, colour in COLOURS.items():
            for row in runs_of(rows, name, task.name):
                steps, objectives = zip(*row["training"]["curve"], strict=True)
                ratios = [task.score(each) / rule["score"] if each else 0 for each in objectives]
                if name == OURS:  # it keeps its best checkpoint
                    ratios = list(accumulate(ratios, max))
                panel.plot([x / 1e6 for x in steps], ratios, color=colour, linewidth=1, label=name)
        panel.set(title=task.name, ylim=(0.4, 1.2), xlim=(0, None))
    figure.supxlabel("million steps")
    figure.supylabel("score, as a share of the best rule's")
    lines = {line.get_label(): line for line in panel.get_lines()}
    figure.legend(lines.values(), lines, loc="outside upper center", ncols=3)
    figure.savefig(FIGURE, dpi=100)


def write_pages() -> None:
    for page in PAGES:
        page.write_text(filled_in(page.read_text("utf-8")), "utf-8")
    with house_style():
        draw_curves([row for row in load() if row["suite_version"] == 2])


if __name__ == "__main__":
    write_pages()
