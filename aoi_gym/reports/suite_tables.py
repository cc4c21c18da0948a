"""A suite's scores, as a table for each level."""

from statistics import fmean
from typing import Any

from aoi_gym.model.levels import LEVELS
from aoi_gym.reports.text_tables import TextTable

Row = dict[str, Any]


def suite_tables(tasks: list[Row], summary: list[Row]) -> list[TextTable]:
    tables = []
    for level in LEVELS:
        ranked = sorted(
            (row for row in summary if row["level"] == level), key=lambda row: -row["score"]
        )
        names = list(
            dict.fromkeys(row["task"] for row in tasks if row["task"].startswith(f"{level}/"))
        )
        rows = [
            [
                mean["policy"],
                f"{mean['score']:.3f}",
                "{:.3f} to {:.3f}".format(*mean["ci95"]),
                *(_cell(tasks, mean["policy"], name) for name in names),
            ]
            for mean in ranked
        ]
        if rows:
            headings = [
                "policy",
                "mean",
                "95% interval",
                *(name.partition("/")[2] for name in names),
            ]
            version = ranked[0]["suite_version"]
            title = "The open track" if version == "open" else f"Suite {version}"
            tables.append(TextTable(f"{title}, feedback {level}", headings, rows))
    return tables


def _cell(tasks: list[Row], policy: str, task: str) -> str:
    runs = [row for row in tasks if (row["policy"], row["task"]) == (policy, task)]
    unscored = [row["status"] for row in runs if row["status"] != "scored"]
    if len(unscored) == len(runs):
        return str(unscored[0])
    mean = f"{fmean(row['score'] for row in runs):.3f}"
    return f"{mean} ({len(unscored)} {unscored[0]})" if unscored else mean
