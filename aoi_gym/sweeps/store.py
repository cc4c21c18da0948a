"""A sweep's folder: its settings, and a file for each finished cell."""

import hashlib
import json
import os
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from aoi_gym.model.fields import sort_key
from aoi_gym.model.scenario import SCENARIO_FIELDS, Scenario
from aoi_gym.scoring.result import Result, strict
from aoi_gym.support.checks import InputError
from aoi_gym.support.files import PathLike, as_path
from aoi_gym.support.formats import damage_reported, read_json, stamped, write_json
from aoi_gym.sweeps.cells import Cell, with_seeds_pooled

SWEEP_FILE, CELLS_FOLDER, RESULTS_FILE = "sweep.json", "cells", "results.json"
SUPERSEDED_FOLDER = "superseded"
_CURE = "Delete that file to have its cell run again"


class Store:
    """The caller holds the folder's lock. `command` is the command or call that is running."""

    def __init__(self, folder: Path, settings: dict[str, Any], command: str) -> None:
        self._cells = folder / CELLS_FOLDER
        self._changed: set[str] = set()
        self._digests: dict[int, str | None] = {}
        #: What the folder was begun with, for whatever was left to the defaults.
        self._adopted: dict[str, Any] = {}
        self._suite = {"suite_version": settings["suite"]} if "suite" in settings else {}
        wanted = stamped("sweep", settings=settings)
        file, earlier = folder / SWEEP_FILE, []
        if file.exists():
            with damage_reported(file):
                begun = {**read_json(file, "sweep")["settings"]}
            self._adopted = {
                x: begun.get(x) for x in ("runs", "slots") if settings.get(x, 0) is None
            }
            wanted = stamped("sweep", settings=settings | self._adopted)
            _check_same(file, begun, wanted["settings"])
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
            f"{', '.join(sorted(self._changed))} has changed since it was last evaluated here, "
            "so it was evaluated again. Its old cells are in "
            f"{self._cells.parent / SUPERSEDED_FOLDER}"
        )

    def claim(self, cells: list[Cell]) -> None:
        """Scenarios that differ in an extension's code alone then get files of their own."""
        names = Counter(_hash(each.as_saved()) for each in {cell.scenario for cell in cells})
        self._namesakes = {name for name, count in names.items() if count > 1}
        for cell in cells:
            cell.method = replace(cell.method, **self._adopted)

    def load(self, cell: Cell) -> Result | None:
        """The saved result, if the policy is known to be what it was."""
        file, scenario = self._file(cell), cell.scenario
        if not file.exists():
            return None
        _, seed, result, saved_digest = _read_cell(file)
        if result.scenario.as_saved() != scenario.as_saved():
            raise InputError(f"{file} is damaged: it should be for {scenario}. {_CURE}")
        if (
            saved_digest
            and saved_digest == self._digest(cell)
            and _is_same(result.scenario, scenario)
        ):
            if seed != cell.policy.seed:  # its learner has gained or lost a training seed
                self._write(cell, result)
            return result
        return None

    def save(self, cell: Cell) -> None:
        """Another result that was in its place is set aside."""
        assert cell.result
        file = self._file(cell)
        if file.exists() and (old := _read_cell(file)[2]).to_dict() != cell.result.to_dict():
            (superseded := self._cells.with_name(SUPERSEDED_FOLDER)).mkdir(exist_ok=True)
            file.replace(superseded / f"{file.stem}-{_hash(old.to_dict())[:8]}.json")
            is_policys = _is_same(old.scenario, cell.scenario)
            self._changed.add(
                cell.policy.label if is_policys else f"the extension {cell.scenario.extension}"
            )
        self._write(cell, cell.result)

    def _write(self, cell: Cell, result: Result) -> None:
        content = {
            "label": cell.policy.label,
            "training_seed": cell.policy.seed,
            "policy_digest": self._digest(cell) or "",
            "result": strict(vars(result)),
        }
        write_json(self._file(cell), stamped("cell", **self._suite, **content))

    def _digest(self, cell: Cell) -> str | None:
        if id(cell.policy) not in self._digests:
            self._digests[id(cell.policy)] = cell.policy.content_digest()
        return self._digests[id(cell.policy)]

    def _file(self, cell: Cell) -> Path:
        place = cell.policy.seed[0]
        name: list[Any] = [cell.policy.label, cell.scenario.as_saved(), *[place] * (place > 1)]
        if _hash(name[1]) in self._namesakes:
            name.append([each.digest for each in cell.scenario.extensions])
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


def _is_same(saved: Scenario, scenario: Scenario) -> bool:
    """By what was stored, which has the digest that a shipped extension had then."""
    return bool(strict(saved.to_dict()) == strict(scenario.to_dict()))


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


def _check_same(file: Path, old: dict[str, Any], new: dict[str, Any]) -> None:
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


def spelt_call(function: str, policies: Any, **keywords: Any) -> str:
    """Keywords that are None are left out. An object of the user's own shows as <its name>."""
    given = [f"{name}={_spelt(value)}" for name, value in keywords.items() if value is not None]
    return f"aoi_gym.{function}({', '.join([_spelt(policies), *given])})"


def _spelt(value: Any) -> str:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Scenario):
        fields = ", ".join(f"{name}={each!r}" for name, each in value.as_saved().items())
        return f"aoi_gym.Scenario({fields})"
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key!r}: {_spelt(each)}" for key, each in value.items()) + "}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_spelt, value))}]"
    if isinstance(value, str | int | float | range | os.PathLike | None):
        return repr(str(value) if isinstance(value, os.PathLike) else value)
    return f"<{getattr(value, '__name__', type(value).__name__)}>"
