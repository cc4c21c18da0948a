"""A sweep's folder: its settings, and a file for each finished cell."""

import hashlib
import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

from aoi_gym.errors import InputError
from aoi_gym.files import PathLike, as_path, blaming, read_json, stamped, write_json
from aoi_gym.scenario import SCENARIO_FIELDS, Scenario
from aoi_gym.scoring.evaluation import Method
from aoi_gym.scoring.result import Result, strict

SWEEP_FILE, CELLS_FOLDER, RESULTS_FILE = "sweep.json", "cells", "results.json"
SUPERSEDED_FOLDER = "superseded"
FORMAT_VERSION = 1


class Store:
    """The caller holds the folder's lock."""

    def __init__(self, folder: Path, method: Method) -> None:
        self._cells = folder / CELLS_FOLDER
        self._changed: set[str] = set()
        wanted = stamped("sweep", FORMAT_VERSION, settings=asdict(method))
        file = folder / SWEEP_FILE
        if file.exists():
            _check_same(file, read_json(file, "sweep", FORMAT_VERSION), wanted)
        elif (folder / RESULTS_FILE).exists() or any(self._cells.glob("*.json")):
            raise InputError(f"{folder} holds results but no {SWEEP_FILE}; use another folder")
        else:
            write_json(file, wanted)
        self._cells.mkdir(exist_ok=True)

    @property
    def notice(self) -> str:
        if not self._changed:
            return ""
        return (
            f"{', '.join(sorted(self._changed))} changed since it was last scored here, so it "
            f"was scored again. Its old cells are in {self._cells.with_name(SUPERSEDED_FOLDER)}"
        )

    def load(self, label: str, digest: str, scenario: Scenario) -> Result | None:
        """The saved result. One from another version of the policy is set aside instead."""
        file = self._file(label, scenario)
        if not file.exists():
            return None
        result, saved_digest = _read_cell(file)
        if saved_digest == digest:
            return result
        superseded = self._cells.with_name(SUPERSEDED_FOLDER)
        superseded.mkdir(exist_ok=True)
        file.replace(superseded / f"{file.stem}-{_hash(saved_digest)[:8]}.json")
        self._changed.add(label)
        return None

    def save(self, label: str, digest: str, result: Result) -> None:
        cell = stamped("cell", FORMAT_VERSION, policy_digest=digest, result=strict(vars(result)))
        write_json(self._file(label, result.scenario), cell)

    def _file(self, label: str, scenario: Scenario) -> Path:
        return self._cells / f"{_hash([label, asdict(scenario)])}.json"


def load_results(out: PathLike) -> list[dict[str, Any]]:
    """The rows of every cell saved in a sweep's folder, even if the sweep is unfinished."""
    folder = as_path("out", out)
    read_json(folder / SWEEP_FILE, "sweep", FORMAT_VERSION)
    files = sorted((folder / CELLS_FOLDER).glob("*.json"))
    rows = [_read_cell(file)[0].to_dict() for file in files]
    return sorted(rows, key=lambda row: [row[name] for name in (*SCENARIO_FIELDS, "policy")])


def _hash(value: Any) -> str:
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()[:32]


def _read_cell(file: Path) -> tuple[Result, str]:
    try:
        cell = read_json(file, "cell", FORMAT_VERSION)
        with blaming(file):
            return Result.from_dict(cell["result"]), cell["policy_digest"]
    except InputError as error:
        raise InputError(f"{error}. Delete that file to have its cell run again") from None


def _check_same(file: Path, saved: dict[str, Any], wanted: dict[str, Any]) -> None:
    with blaming(file):
        old = {**saved["settings"], "aoi-gym version": saved["package_version"]}
    new = {**wanted["settings"], "aoi-gym version": wanted["package_version"]}
    changes = [
        f"{name} {old.get(name)} (now {new[name]})" for name in new if old.get(name) != new[name]
    ]
    if changes:
        raise InputError(
            f"{file.parent} holds results made with {', '.join(changes)}. "
            "Use the same settings to resume, or another folder"
        )
