"""What is entered in the suite, as a policy for each task and training seed."""

import inspect
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

from aoi_gym.errors import InputError, described
from aoi_gym.levels import LEVELS, Level
from aoi_gym.policies.protocol import Policy, level_of
from aoi_gym.policies.registry import NamedPolicy, find_policy, named_object, policy_names
from aoi_gym.suite.tasks import TASKS, Task


@dataclass
class Entry:
    entrant: str
    task: Task
    policy: NamedPolicy | None = None
    #: Which of the entrant's training runs this is.
    run: str | None = None
    #: Why there is no policy: it is missing, or it failed to load.
    missing: str = ""
    error: str = ""


def run_folder(root: Path, task: Task, seed: int) -> Path:
    return root / task.name / f"seed{seed}"


def entries_of(entrant: Any, level: Level | None) -> list[Entry]:
    """On the tasks of `level`, or by default of the entrant's own levels."""
    name, given = getattr(entrant, "__name__", str(entrant)), entrant
    if isinstance(entrant, str | PathLike) and name not in policy_names():
        root = Path(entrant).expanduser()
        if any((root / task).is_dir() for task in TASKS):
            return _from_folder(name, root, level)
        given = named_object(name) or entrant
    if _takes_a_task(given):
        return _from_function(name, given, level)
    named = find_policy(entrant)
    _check_allowed(named, level or level_of(named.policy))
    return [Entry(named.label, task, named) for task in _tasks(level or level_of(named.policy))]


def _tasks(*levels: Level) -> list[Task]:
    return [task for task in TASKS.values() if LEVELS[task.feedback] in levels]


def _takes_a_task(given: Any) -> bool:
    if isinstance(given, Policy | type) or not callable(given):
        return False
    return any(
        p.default is p.empty and p.kind < p.VAR_POSITIONAL
        for p in inspect.signature(given).parameters.values()
    )


def _check_allowed(named: NamedPolicy, level: Level) -> None:
    if not level.covers(level_of(named.policy)):
        raise InputError(
            f"{named.label} needs feedback {named.policy.feedback!r}, so it cannot be scored at "
            f"the level {level.name!r}"
        )


def _filled(entry: Entry, make: Callable[[], Any]) -> Entry:
    try:
        found = make()
        if found is None:
            return replace(entry, missing="it has no policy for this task")
        named = find_policy(found)
        _check_allowed(named, LEVELS[entry.task.feedback])
    except Exception as error:
        return replace(entry, error=described(error))
    if not named.is_built_in:  # saved cells go by the name, which must tell these objects apart
        named = replace(
            named, name=" ".join(filter(None, [entry.entrant, entry.task.name, entry.run]))
        )
    return replace(entry, policy=named)


def _from_function(name: str, function: Callable[[Task], Any], level: Level | None) -> list[Entry]:
    tasks = _tasks(level) if level else list(TASKS.values())
    entries = [_filled(Entry(name, task), partial(function, task)) for task in tasks]
    own = {
        e.task.feedback for e in entries if e.policy and e.policy.policy.feedback == e.task.feedback
    }
    return (
        entries if level or not own else [entry for entry in entries if entry.task.feedback in own]
    )


def _from_folder(name: str, root: Path, level: Level | None) -> list[Entry]:
    held = [each for each in LEVELS.values() if (root / each.name).is_dir()]
    if level and not (held := [each for each in held if level.covers(each)][-1:]):
        raise InputError(f"{root} holds no runs at the level {level.name!r} or below")
    entries = []
    for own in held:
        found = root.glob(f"{own.name}/*/seed*")
        runs = {each.name.removesuffix(".zip") for each in found if _is_run(each)} or {"seed0"}
        for task in _tasks(level or own):
            folder = root / own.name / task.name.partition("/")[2]
            entries += [
                _filled(Entry(name, task, run=run), partial(_saved_run, folder / run, own))
                for run in sorted(runs, key=lambda run: (len(run), run))
            ]
    return entries


def _is_run(place: Path) -> bool:
    """Beside `seed0.zip` lie its logs, normaliser and checkpoints, with names that extend it."""
    name = place.name.removesuffix(".zip")
    is_model = place.suffix == ".zip" and place.is_file()
    if re.fullmatch(r"seed[-_]?\d+", name):
        return is_model or place.is_dir()
    if re.match(r"seed[-_]?\d+[-_. ]", name):
        return False
    return is_model or (place / "policy.npz").exists()


def _saved_run(place: Path, level: Level) -> Any:
    if (model := place.with_name(f"{place.name}.zip")).exists():
        from aoi_gym.adapters.door import as_policy

        return as_policy(model, feedback=level.name)
    return place if place.is_dir() else None
