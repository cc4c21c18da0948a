"""Writes the tables that are made from docs/leaderboard.json."""

import re
from pathlib import Path
from statistics import median

from aoi_gym import suite
from aoi_gym.catalog.built_in import READY_POLICIES
from aoi_gym.model.levels import LEVELS
from aoi_gym.reports.suite_tables import suite_tables
from aoi_gym.reports.text_tables import TextTable
from aoi_gym.suite.report import Row
from aoi_gym.support.formats import read_json

DOCS = Path(__file__).parents[1] / "docs"
RESULTS, PAGE = DOCS / "leaderboard.json", DOCS / "leaderboard.md"
STOCK, OURS, BY_HAND = "SB3 PPO", "our PPO", "three weights"
RULES = [name for name in READY_POLICIES if not name.startswith("ppo")]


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


def million_steps(runs: list[Row]) -> str:
    """PPO's, and then any of a direct search."""
    parts = [median(x["training"][key] for x in runs) / 1e6 for key in ("steps", "search_steps")]
    return " + ".join(f"{float(f'{part:.2g}'):,g}" for part in parts if part)


def learners(rows: list[Row]) -> TextTable:
    lines = []
    for task in suite.VERSIONS[rows[0]["suite_version"]]:
        rule = best_rule(rows, task)
        lines.append([task, rule["policy"]])
        for runs in (runs_of(rows, name, task) for name in (STOCK, OURS)):
            shares = sorted(row["score"] / rule["score"] for row in runs)
            steps = million_steps(runs) if runs[0]["training"] else ""
            lines[-1] += [f"{median(shares):.2f} ({shares[0]:.2f})", steps]
    headings = ["task", "best rule", STOCK, "million steps", OURS, "million steps"]
    return TextTable("As a share of the best rule's score: median seed (worst)", headings, lines, 2)


def rankings(rows: list[Row]) -> list[TextTable]:
    """For each level, those with hints apart from those without."""
    tables = []
    for level in LEVELS:
        own = [row for row in rows if row["task"].startswith(f"{level}/")]
        given = {row["policy"]: row["hints"] for row in own if "hints" in row}
        for has_hints in (False, True):
            part = [x for x in own if (given.get(x["policy"], "none") != "none") == has_hints]
            for table in suite_tables(part, suite.Report(part).summary):
                lines = [[name, given.get(name, ""), *cells] for name, *cells in table.rows]
                headings = ["policy", "hints", *table.headings[1:]]
                title = table.title + ", learners with hints" * has_hints
                tables.append(TextTable(title, headings, lines, 2))
    return tables


def parts() -> dict[str, str]:
    """The Markdown that goes between each pair of marks."""
    tables = {}
    for version, name in ((2, "suite 2"), ("open", "open track")):
        rows = [row for row in load() if row["suite_version"] == version]
        tables |= {name: rankings(rows), f"{name} learners": [learners(rows)]}
    return {name: "\n".join(table.markdown() for table in each) for name, each in tables.items()}


def filled_in(text: str) -> str:
    for name, markdown in parts().items():
        before, start, _, end, after = re.split(f"(<!-- /?{name} -->\n)", text)
        text = f"{before}{start}\n{markdown}\n{end}{after}"
    return text


def write_page() -> None:
    PAGE.write_text(filled_in(PAGE.read_text("utf-8")), "utf-8")


if __name__ == "__main__":
    write_page()
