"""Tells whether a policy is still the one that a saved cell was scored with.

A needless second scoring is cheap and a stale number is not, so three things must all agree: the
code and data in memory, the files that the policy reads when it runs, and what it does in a short
seeded play.
"""

import contextlib
import functools
import hashlib
import os
import sys
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from aoi_gym.model.scenario import Scenario
from aoi_gym.policies.contents import contents_digest, is_library_file
from aoi_gym.policies.dry_run import short_play
from aoi_gym.policies.registry import NamedPolicy
from aoi_gym.support.files import cache_folder
from aoi_gym.support.version import VERSION

_listening = threading.local()


def revision_digest(revision: int) -> str:
    return f"built-in, revision {revision}"


def policy_digest(named: NamedPolicy) -> str:
    """An alias does not say what it stands for, so the digest does."""
    behind_alias = f" {named.spelling} {named.seed}" if named.alias else ""
    if named.is_built_in:
        return revision_digest(named.policy.revision) + behind_alias
    return contents_digest((VERSION, named.policy)) + behind_alias


def needs_probe(named: NamedPolicy) -> bool:
    return not (named.is_built_in or named.policy.is_self_contained)


def probe_digest(named: NamedPolicy, scenario: Scenario) -> str:
    """This runs the user's code, so it belongs on a worker."""
    with _files_read() as files:
        plan = named.plan(scenario)
        behaviour = plan.policy.fingerprint(), short_play(plan.policy, scenario)
    read = []
    for file in sorted(filter(_is_users_data, files)):
        with file.open("rb") as opened:
            read.append(hashlib.file_digest(opened, "sha256").hexdigest())
    return contents_digest((behaviour, plan.params, read))


@contextlib.contextmanager
def _files_read() -> Iterator[set[Path]]:
    _start_listening()
    _listening.files = files = set[Path]()
    try:
        yield files
    finally:
        _listening.files = None


@functools.cache
def _start_listening() -> None:
    def hear(event: str, arguments: tuple[Any, ...]) -> None:
        if event == "open" and getattr(_listening, "files", None) is not None:
            file, _, flags = arguments
            if not isinstance(file, int) and not flags & (os.O_WRONLY | os.O_RDWR):
                _listening.files.add(Path(os.fsdecode(file)).absolute())

    sys.addaudithook(hear)


def _is_users_data(file: Path) -> bool:
    """Code is left out, as a process reads it only once."""
    is_systems = any(file.is_relative_to(at) for at in ("/proc", "/sys", "/dev", cache_folder()))
    is_code = (
        file.suffix in (".py", ".pyc")
        or file.parent.suffix == ".egg-info"
        or is_library_file(str(file))
    )
    return not (is_systems or is_code) and file.is_file()
