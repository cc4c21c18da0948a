"""A suite's folder: the rows of every policy that was scored into it.

`suite.json` is written when a command starts and when it ends. In between, each finished row gets a
small file, so that saving takes time in proportion to the rows and a killed command loses none.
"""

import shutil
from pathlib import Path

from aoi_gym.suite.report import SUITE_FILE, Report, Row
from aoi_gym.support.formats import damage_reported, read_json, stamped, write_json

_FINISHED_FOLDER = "finished"


class SuiteFolder:
    """The caller holds the folder's lock."""

    def __init__(self, path: Path) -> None:
        self._path, self._added = path, 0
        self._earlier = saved_report(path) if (path / SUITE_FILE).exists() else Report([])

    def save(self, report: Report) -> None:
        """With the earlier rows of every other policy and level."""
        groups = self._earlier.groups() | report.groups()
        Report([row for rows in groups.values() for row in rows]).save(self._path)
        shutil.rmtree(self._path / _FINISHED_FOLDER, ignore_errors=True)

    def add(self, row: Row) -> None:
        (self._path / _FINISHED_FOLDER).mkdir(exist_ok=True)
        self._added += 1
        file = self._path / _FINISHED_FOLDER / f"{self._added}.json"
        write_json(file, stamped("suite row", row=row))


def saved_report(folder: Path) -> Report:
    """All that the folder holds, even if its last command is unfinished."""
    file = folder / SUITE_FILE
    saved = read_json(file, "suite")
    with damage_reported(file):
        rows = {_key(row): row for row in saved["tasks"]}
    for finished in (folder / _FINISHED_FOLDER).glob("*.json"):
        row = read_json(finished, "suite row")
        with damage_reported(finished):
            rows[_key(row["row"])] = row["row"]
    with damage_reported(file):
        report = Report(list(rows.values()))
        report.check_complete()
    return report


def _key(row: Row) -> tuple[str, str, str | None]:
    return row["policy"], row["task"], row["run"]
