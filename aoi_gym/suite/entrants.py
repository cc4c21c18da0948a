"""What is entered in the suite, as a policy for each task and training seed."""

import contextlib
import inspect
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

import cloudpickle

from aoi_gym.adapters.as_policy import as_policy
from aoi_gym.catalog.names import find_policy, named_object, policy_names
from aoi_gym.model.levels import LEVELS, Level
from aoi_gym.policies.protocol import NamedPolicy, Policy, level_of
from aoi_gym.scoring.method import short_play
from aoi_gym.suite.protocol import held_out
from aoi_gym.suite.tasks import Task
from aoi_gym.support.checks import InputError, described
from aoi_gym.tuning.tunable import TunedFactory

_NO_POLICY = "it has no policy for this task"
_CHANGED = (
    "it reads a global or a file that changed after it was entered. Give each task's policy "
    "weights of its own"
)
_SHARED_NETWORK = (
    "several of its runs are one network. Give each its own, or yield them one at a time"
)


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
    #: What it did in a short play when it was entered, if a later entry could change that.
    played: list[float] | None = None


def run_folder(root: Path, task: Task, seed: int) -> Path:
    return root / task.name / f"seed{seed}"


def entries_of(
    entrant: Any, level: Level | None, suite: Mapping[str, Task], trust: bool = False
) -> list[Entry]:
    """On the tasks of `level`, or by default of the entrant's own levels."""
    name, given = getattr(entrant, "__name__", str(entrant)), entrant
    suite = {task.name: task for task in suite.values() if not task.is_held_out}
    if level and not _tasks(suite, level):
        raise InputError(f"this suite has no tasks at the level {level.name!r}")
    if isinstance(entrant, str | PathLike) and name not in policy_names():
        root = Path(entrant).expanduser()
        if any((root / task).is_dir() for task in suite):
            return _from_folder(name, root, level, suite, trust)
        given = named_object(name) or entrant
    if _takes_a_task(given):
        return _from_function(name, given, level, suite)
    named = find_policy(entrant, trust)
    levels = [LEVELS[task.feedback] for task in suite.values()]
    level = level or next((x for x in levels if x.covers(level_of(named.policy))), levels[-1])
    _check_allowed(named, level)
    return [Entry(named.label, task, named) for task in _tasks(suite, level)]


def with_held_out(entries: list[Entry], suite: Mapping[str, Task]) -> list[Entry]:
    """Whatever was entered for `shifting` also plays the held-out tasks of its level."""
    return entries + [
        replace(entry, task=task, policy=entry.policy and held_out(entry.policy, task.name))
        for task in suite.values()
        for entry in entries
        if task.is_held_out and entry.task.name == f"{task.feedback}/shifting"
    ]


def _tasks(suite: Mapping[str, Task], level: Level) -> list[Task]:
    return [task for task in suite.values() if task.feedback == level.name]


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


def _holding(entry: Entry, found: Any) -> Entry:
    if found is None:
        return replace(entry, missing=_NO_POLICY)
    try:
        named = find_policy(found)
        _check_allowed(named, LEVELS[entry.task.feedback])
    except Exception as error:
        return replace(entry, error=described(error))
    if not named.is_built_in:  # saved cells go by the name, which must tell these objects apart
        named = replace(
            named, name=" ".join(filter(None, [entry.entrant, entry.task.name, entry.run]))
        )
    return replace(entry, policy=named)


def _from_function(
    name: str, function: Callable[[Task], Any], level: Level | None, suite: Mapping[str, Task]
) -> list[Entry]:
    tasks = _tasks(suite, level) if level else list(suite.values())
    by_task = {task.name: _runs_from(function, Entry(name, task)) for task in tasks}
    own_levels = {
        entry.task.feedback
        for runs in by_task.values()
        for entry in runs
        if entry.policy and entry.policy.policy.feedback == entry.task.feedback
    }
    if own_levels and not level:
        tasks = [task for task in tasks if task.feedback in own_levels]
    entries = []
    for task in tasks:
        rivals = [by_task[other.name] for other in tasks if other.feedback == task.feedback]
        names = [
            entry.run for entry in max(rivals, key=lambda runs: (len(runs), bool(runs[0].run)))
        ]
        entries += _padded(by_task[task.name], names)
    return entries


def _runs_from(function: Callable[[Task], Any], blank: Entry) -> list[Entry]:
    """One entry, or one for each training run if the function returns or yields several."""
    entries: list[Entry] = []
    try:
        returned = function(blank.task)
        if not isinstance(returned, list | tuple | Iterator):
            return [snapshot_of(_holding(blank, returned))]
        if _repeats_a_network(returned):
            raise InputError(_SHARED_NETWORK)
        for found in returned:
            entries.append(snapshot_of(_holding(replace(blank, run=f"seed{len(entries)}"), found)))
    except Exception as error:
        run = f"seed{len(entries)}" if entries else None
        return [*entries, replace(blank, run=run, error=described(error))]
    return entries or [replace(blank, missing=_NO_POLICY)]


def _repeats_a_network(policies: Any) -> bool:
    """One network that was loaded with each run's weights in turn now holds only the last."""
    listed = [] if isinstance(policies, Iterator) else policies
    networks = [id(each.network) for each in listed if getattr(each, "network", None) is not None]
    return len(set(networks)) < len(networks)


def _padded(runs: list[Entry], names: list[str | None]) -> list[Entry]:
    """Every task of a level has a row for each training run."""
    last = runs[-1]
    spare = Entry(last.entrant, last.task, error=last.error if not last.policy else "")
    filled = [*runs, *[replace(spare, missing=_NO_POLICY)] * (len(names) - len(runs))]
    return [replace(entry, run=name) for entry, name in zip(filled, names, strict=True)]


def snapshot_of(entry: Entry) -> Entry:
    """A function may load each task's weights into one network, before any is scored."""
    if entry.policy is None or entry.policy.is_built_in or entry.played is not None:
        return entry
    with contextlib.suppress(Exception):  # what cannot be copied is still checked
        copy = cloudpickle.loads(cloudpickle.dumps(entry.policy.policy))
        entry = replace(entry, policy=replace(entry.policy, policy=copy))
    return replace(entry, played=_played(entry))


def as_entered(entry: Entry) -> Entry:
    """The entry, or its failure if later entries have changed what its copy does not hold."""
    if entry.played and entry.played != (now := _played(entry)) and now == _played(entry):
        return replace(entry, policy=None, error=_CHANGED)
    return entry


def _played(entry: Entry) -> list[float]:
    """Empty for a policy that holds all that it needs, or that would first have to be tuned."""
    named, scenario = entry.policy, entry.task.scenario
    if named and not (named.policy.is_self_contained or isinstance(named.policy, TunedFactory)):
        with contextlib.suppress(Exception):  # it fails again, by name, when it is scored
            return short_play(named.prepare(scenario).policy, scenario)
    return []


def _from_folder(
    name: str, root: Path, level: Level | None, suite: Mapping[str, Task], trust: bool
) -> list[Entry]:
    present = [each for each in LEVELS.values() if (root / each.name).is_dir()]
    if level and not (present := [each for each in present if level.covers(each)][-1:]):
        raise InputError(f"{root} holds no runs at the level {level.name!r} or below")
    entries = []
    for own in present:
        found = root.glob(f"{own.name}/*/seed*")
        runs = {each.name.removesuffix(".zip") for each in found if _is_run(each)} or {"seed0"}
        for task in _tasks(suite, level or own):
            folder = root / own.name / task.name.partition("/")[2]
            entries += [
                _saved_run(Entry(name, task, run=run), folder / run, own, trust)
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


def _saved_run(entry: Entry, place: Path, level: Level, trust: bool) -> Entry:
    model = place.with_name(f"{place.name}.zip")
    if not model.exists():
        return _holding(entry, place if place.is_dir() else None)
    try:
        return _holding(entry, as_policy(model, feedback=level.name, trust=trust))
    except Exception as error:
        return replace(entry, error=described(error))
