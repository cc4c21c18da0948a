"""A sweep's folder: its settings, and a file for each finished cell."""

import hashlib
import json
from pathlib import Path
from typing import Any

from aoi_gym.model.per_user import sort_key
from aoi_gym.model.scenario import SCENARIO_FIELDS
from aoi_gym.scoring.result import Result, strict
from aoi_gym.support.errors import InputError
from aoi_gym.support.files import PathLike, as_path
from aoi_gym.support.formats import damage_reported, read_json, stamped, write_json
from aoi_gym.sweeps.cells import Cell
from aoi_gym.sweeps.labels import with_seeds_pooled

SWEEP_FILE, CELLS_FOLDER, RESULTS_FILE = "sweep.json", "cells", "results.json"
SUPERSEDED_FOLDER = "superseded"
_CURE = "Delete that file to have its cell run again"


class Store:
    """The caller holds the folder's lock. `command` is the command or call that is running."""

    def __init__(self, folder: Path, settings: dict[str, Any], command: str) -> None:
        self._cells = folder / CELLS_FOLDER
        self._changed: set[str] = set()
        self._suite = {"suite_version": settings["suite"]} if "suite" in settings else {}
        wanted = stamped("sweep", settings=settings)
        file, earlier = folder / SWEEP_FILE, []
        if file.exists():
            _check_same(file, read_json(file, "sweep"), wanted)
            earlier = saved_commands(folder)
        elif (folder / RESULTS_FILE).exists() or any(self._cells.glob("*.json")):
            raise InputError(f"{folder} holds results but no {SWEEP_FILE}; use another folder")
        if command not in earlier:
            write_json(file, wanted | {"commands": [*earlier, command]})
        self._cells.mkdir(exist_ok=True)

    @property
    def notice(self) -> str:
        if not self._changed:
            return ""
        return (
            f"{', '.join(sorted(self._changed))} changed since it was last scored here, so it "
            f"was scored again. Its old cells are in {self._cells.with_name(SUPERSEDED_FOLDER)}"
        )

    def load(self, cell: Cell) -> Result | None:
        """The saved result. One from another version of the policy is set aside instead."""
        file, scenario = self._file(cell), cell.scenario
        if not file.exists():
            return None
        _, _, result, saved_digest = _read_cell(file)
        if result.scenario.as_saved() != scenario.as_saved():
            raise InputError(f"{file} is damaged: it should be for {scenario}. {_CURE}")
        if saved_digest == cell.digest and result.scenario == scenario:
            return result
        superseded = self._cells.with_name(SUPERSEDED_FOLDER)
        superseded.mkdir(exist_ok=True)
        file.replace(
            superseded / f"{file.stem}-{_hash([saved_digest, repr(result.extension)])[:8]}.json"
        )
        is_policys = saved_digest != cell.digest
        self._changed.add(
            cell.policy.label if is_policys else f"the extension {scenario.extension}"
        )
        return None

    def save(self, cell: Cell) -> None:
        content = {
            "label": cell.policy.label,
            "training_seed": cell.policy.seed,
            "policy_digest": cell.digest,
            "result": strict(vars(cell.result)),
        }
        write_json(self._file(cell), stamped("cell", **self._suite, **content))

    def _file(self, cell: Cell) -> Path:
        place = cell.policy.seed[0]
        name = [cell.policy.label, cell.scenario.as_saved(), *[place] * (place > 1)]
        return self._cells / f"{_hash(name)}.json"


def load_results(out: PathLike) -> list[dict[str, Any]]:
    """Read the results in a sweep's folder, even while the sweep is running.

    Args:
        out: The folder that `sweep` or `aoi-gym bench` was given.

    Returns:
        A `Result.to_dict()` for each finished cell.

    Raises:
        InputError: If the folder holds no sweep, or a file in it is damaged.

    Examples:
        >>> import aoi_gym
        >>> rows = aoi_gym.sweep("aloha", z=[1, 2], slots=1000, jobs=1, out="results")
        >>> aoi_gym.load_results("results") == rows
        True
    """
    return [result.to_dict() for _, result in labelled_results(as_path("out", out))]


def saved_commands(folder: Path) -> list[str]:
    """All that wrote to it, oldest first."""
    saved = read_json(folder / SWEEP_FILE, "sweep")
    with damage_reported(folder / SWEEP_FILE):
        return list(map(str, saved["commands"]))


def labelled_results(folder: Path) -> list[tuple[str, Result]]:
    def place(pair: tuple[str, Result]) -> Any:
        return [sort_key(vars(pair[1])[name]) for name in SCENARIO_FIELDS], pair[0]

    read_json(folder / SWEEP_FILE, "sweep")
    files = sorted((folder / CELLS_FOLDER).glob("*.json"))
    return sorted(with_seeds_pooled([_read_cell(file)[:3] for file in files]), key=place)


def _hash(value: Any) -> str:
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()[:32]


def _read_cell(file: Path) -> tuple[str, tuple[int, int], Result, str]:
    """Its label, its `NamedPolicy.seed`, its result and its policy's digest."""
    try:
        cell = read_json(file, "cell")
        with damage_reported(file):
            place, count = map(int, cell["training_seed"])
            result = Result.from_dict(cell["result"])
            return str(cell["label"]), (place, count), result, cell["policy_digest"]
    except InputError as error:
        raise InputError(f"{error}. {_CURE}") from None


def _check_same(file: Path, saved: dict[str, Any], wanted: dict[str, Any]) -> None:
    with damage_reported(file):
        old, new = {**saved["settings"]}, wanted["settings"]
    if ("suite" in old) != ("suite" in new):
        raise InputError(f"{file.parent} holds the results of another command; use another folder")
    changes = [
        f"{name} {old.get(name)!r} (now {new[name]})" for name in new if old.get(name) != new[name]
    ]
    if changes:
        raise InputError(
            f"{file.parent} holds results made with {', '.join(changes)}. "
            "Use the same settings to resume, or another folder"
        )
