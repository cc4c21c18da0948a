"""Writes the leaderboard in docs/suite.md from docs/leaderboard.json.

Usage: python benchmarks/leaderboard.py [FOLDER]. With a folder to work in, it first measures every
entry again, which trains stock PPO. The same command resumes.
"""

import json
import re
import sys
from pathlib import Path

from aoi_gym import suite
from aoi_gym.policies.registry import DEFAULT_POLICIES
from aoi_gym.reports.suite_tables import suite_tables
from aoi_gym.support.files import read_json, stamped

PAGE = Path(__file__).parents[1] / "docs" / "suite.md"
RESULTS = PAGE.with_name("leaderboard.json")
KEPT = (
    *("policy", "task", "status", "score", "score_ci95", "objective", "ci95"),
    *("params", "policy_file"),
)


def measure(folder: Path) -> None:
    from stock_ppo import train_all

    train_all(stock := folder / "stock")
    report = suite.run([*DEFAULT_POLICIES, stock], out=folder / "scores")
    rows = [{key: row[key] for key in KEPT} for row in report.tasks]
    unshipped = {"policy": "stock PPO", "policy_file": ""}
    rows = [row | unshipped if row["policy"] == str(stock) else row for row in rows]
    head = json.dumps(stamped("leaderboard", 1, suite_version=suite.VERSION))[:-1]
    lines = ",\n".join(map(json.dumps, rows))  # one to a line, so that a change can be read
    RESULTS.write_text(f'{head}, "tasks": [\n{lines}\n]}}\n', "utf-8")


def saved_report() -> suite.Report:
    return suite.Report(read_json(RESULTS, "leaderboard", 1)["tasks"])


def markdown(report: suite.Report) -> str:
    return "\n".join(table.markdown() for table in suite_tables(report.tasks, report.summary))


if __name__ == "__main__":
    if sys.argv[1:]:
        measure(Path(sys.argv[1]))
    before, start, _, end, after = re.split(r"(<!-- /?leaderboard -->\n)", PAGE.read_text("utf-8"))
    PAGE.write_text(f"{before}{start}\n{markdown(saved_report())}\n{end}{after}", "utf-8")
