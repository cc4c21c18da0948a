"""Where tasks run: in this process, on local cores, or on a Dask cluster."""

import contextlib
import functools
import logging
import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from concurrent import futures
from pathlib import Path
from typing import Any, TypeVar

import cloudpickle
import psutil

from aoi_gym.support.checks import (
    ClusterLostError,
    InputError,
    LeftOutError,
    WorkFailedError,
    described,
    require_extra,
    shown,
    whole,
)

Key = TypeVar("Key")
MAX_JOBS = 1024
_CONNECT_SECONDS = 5
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_DIED = "the worker process died (a crash, or no memory)"


def checked_jobs(jobs: int | None, dask: str | None) -> int:
    if dask is not None and (not isinstance(dask, str) or not dask.strip()):
        raise InputError(f"dask must be a scheduler's address, got {shown(dask)}")
    if jobs is not None and dask is not None:
        raise InputError("give only one of jobs and dask: a cluster brings its own workers")
    if jobs is not None:
        return whole("jobs", jobs, 1, MAX_JOBS)
    import loky

    return int(loky.cpu_count())


def outcomes(
    tasks: Mapping[Key, Callable[[], Any]], jobs: int | None, dask: str | None
) -> Iterator[tuple[Key, Any]]:
    """Each task's value or its error, as they finish."""
    count = min(checked_jobs(jobs, dask), len(tasks))
    if count <= (dask is None):
        yield from ((key, _outcome(task)) for key, task in tasks.items())
        return
    with _cluster(dask.strip()) if dask else _local_cores(count) as submit:
        lost = yield from _remotely(tasks, submit, len(tasks) if dask else 2 * count)
        for key in lost:  # a dying process takes other tasks along. Alone, only the culprit fails.
            if (yield from _remotely({key: tasks[key]}, submit, 1)):
                yield key, WorkFailedError(_DIED)


def _remotely(tasks: Mapping[Key, Any], submit: Any, most: int) -> Any:
    """Yields outcomes, and returns the keys of the tasks whose worker died."""
    todo, running, lost = deque(tasks), dict[futures.Future[bytes], Key](), []
    while todo or running:
        for key in [todo.popleft() for _ in range(min(most - len(running), len(todo)))]:
            try:
                pickled = cloudpickle.dumps(tasks[key])
            except Exception as error:
                yield key, InputError(f"cannot be pickled for workers (try one job): {error}")
            else:
                running[submit(pickled)] = key
        # A future that its executor cancels wakes no waiter, hence the timeout and done().
        futures.wait(running, timeout=1, return_when=futures.FIRST_COMPLETED)
        for future in [future for future in running if future.done()]:
            key = running.pop(future)
            if future.exception() is None:
                yield key, cloudpickle.loads(future.result())
            else:
                lost.append(key)
    return lost


def _outcome(task: Callable[[], Any]) -> Any:
    try:
        # What a user's policy prints must not end up in the JSON on standard output.
        with contextlib.redirect_stdout(sys.stderr):
            return task()
    except (Exception, SystemExit) as error:
        return error


def _pickled_outcome(pickled: bytes) -> bytes:
    """Another's error may not survive pickling, so it returns as ours, with the same words."""
    outcome = _outcome(lambda: cloudpickle.dumps(cloudpickle.loads(pickled)()))
    if isinstance(outcome, bytes):
        return outcome
    kind = next((x for x in (LeftOutError, InputError) if isinstance(outcome, x)), WorkFailedError)
    return bytes(cloudpickle.dumps(kind(described(outcome))))


@contextlib.contextmanager
def _local_cores(jobs: int) -> Iterator[Any]:
    """loky, unlike multiprocessing, needs no `__main__` guard, and replaces a broken pool."""
    import loky

    pool = functools.partial(loky.get_reusable_executor, jobs, initializer=_serve, env=_ONE_THREAD)
    try:
        yield lambda pickled: pool().submit(_pickled_outcome, pickled)
    finally:
        pool().shutdown(kill_workers=True)


def _serve() -> None:
    """Leaves Ctrl-C and standard output to the parent, and ends with it even if that is killed."""
    parent = psutil.Process(os.getppid())
    threading.Thread(target=lambda: (parent.wait(), os._exit(1)), daemon=True).start()
    os.dup2(2, 1)
    signal.signal(signal.SIGINT, signal.SIG_IGN)


@contextlib.contextmanager
def _cluster(address: str) -> Iterator[Any]:
    require_extra("cluster", "distributed")
    import distributed

    dask: Any = distributed
    try:
        # Parsed first: a client given a malformed address hangs when it is discarded.
        dask.comm.get_address_host_port(address)
        client = dask.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, NotImplementedError) as error:
        raise InputError(
            f"cannot reach a Dask scheduler at {address!r} (expected tcp://HOST:PORT): {error}"
        ) from None
    for name, module in list(sys.modules.items()):  # a worker may lack the user's own files
        file = str(getattr(module, "__dict__", {}).get("__file__"))
        is_own = file.startswith(str(Path.cwd())) and "site-packages" not in file
        if is_own and name == module.__name__ and not name.startswith("aoi_gym"):
            cloudpickle.register_pickle_by_value(module)
    if not client.nthreads():
        print(f"The scheduler at {address} has no workers yet; waiting.", file=sys.stderr)
    # Dask logs pages of tracebacks about a lost scheduler, which we report in a line.
    with dask.utils.silence_logging_cmgr(logging.CRITICAL), client:
        try:
            yield functools.partial(client.get_executor(pure=False).submit, _pickled_outcome)
        except Exception as error:
            if client.status != "running" or isinstance(error, futures.CancelledError):
                raise ClusterLostError(f"lost the Dask scheduler at {address}") from error
            raise
