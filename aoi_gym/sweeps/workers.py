"""Where tasks run: in this process, on local cores, or on a Dask cluster."""

import contextlib
import importlib
import logging
import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Collection, Iterator
from concurrent import futures
from pathlib import Path
from typing import Any

import cloudpickle

from aoi_gym.support.checks import require_extra, shown, whole
from aoi_gym.support.errors import ClusterLostError, InputError
from aoi_gym.sweeps.travel import packed, run_packed

MAX_JOBS = 1024
_CONNECT_SECONDS = 5
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_CHILD = """
import sys
sys.path[:] = sys.argv[2:]
import cloudpickle, pathlib
from aoi_gym.sweeps.travel import run_packed
try:
    outcome = run_packed(sys.stdin.buffer.read())
except Exception as error:
    outcome = error
pathlib.Path(sys.argv[1]).write_bytes(cloudpickle.dumps(outcome))
"""


class Workers:
    """Runs each task at once, in this process."""

    @property
    def capacity(self) -> int:
        """How many tasks to keep submitted."""
        return 1

    def submit(self, function: Callable[..., Any], *arguments: Any) -> futures.Future[Any]:
        future: futures.Future[Any] = futures.Future()
        try:
            # What a user's policy prints must not end up in the JSON on standard output.
            with contextlib.redirect_stdout(sys.stderr):
                future.set_result(function(*arguments))
        except (Exception, SystemExit) as error:
            future.set_exception(error)
        return future

    def finished(
        self, running: Collection[futures.Future[Any]]
    ) -> Iterator[tuple[futures.Future[Any], Any]]:
        """Wait a little, then give each finished task with its value or its exception."""
        # A future that its executor cancels wakes no waiter, hence the timeout and done().
        futures.wait(running, timeout=1, return_when=futures.FIRST_COMPLETED)
        for future in [future for future in running if future.done()]:
            try:
                outcome = self._result(future)
            except ClusterLostError:
                raise
            except (Exception, SystemExit) as error:
                outcome = error
            yield future, outcome

    def close(self) -> None:
        pass

    def _result(self, future: futures.Future[Any]) -> Any:
        return future.result()


class _RemoteWorkers(Workers):
    """Pickles tasks itself, so that a user's code travels by value on any executor."""

    def __init__(self) -> None:
        self._tasks: dict[futures.Future[bytes], bytes] = {}

    def submit(self, function: Callable[..., Any], *arguments: Any) -> futures.Future[Any]:
        try:
            task = self._packed((function, *arguments))
        except Exception as error:
            failed: futures.Future[Any] = futures.Future()
            failed.set_exception(
                InputError(f"cannot be pickled for workers (try one job): {error}")
            )
            return failed
        future = self._send(task)
        self._tasks[future] = task
        return future

    def _result(self, future: futures.Future[Any]) -> Any:
        task = self._tasks.pop(future, None)
        # A dying process fails every task that it was given. Alone, only the culprit fails again.
        pickled = self._result_unless_killed(future) or (task and self._run_alone(task))
        if not pickled:
            raise RuntimeError("the worker process died (a crash, or no memory)")
        return cloudpickle.loads(pickled)

    def _packed(self, task: tuple[Any, ...]) -> bytes:
        return packed(task)

    def _send(self, task: bytes) -> futures.Future[bytes]:
        raise NotImplementedError

    def _result_unless_killed(self, future: futures.Future[bytes]) -> bytes | None:
        raise NotImplementedError

    def _run_alone(self, task: bytes) -> bytes | None:
        raise NotImplementedError


class _LocalWorkers(_RemoteWorkers):
    """loky, unlike multiprocessing, needs no `__main__` guard."""

    def __init__(self, jobs: int) -> None:
        super().__init__()
        self._jobs, self._pool = jobs, _process_pool(jobs)

    @property
    def capacity(self) -> int:
        return 2 * self._jobs

    def close(self) -> None:
        self._pool.shutdown(kill_workers=True)

    def _packed(self, task: tuple[Any, ...]) -> bytes:
        try:
            return packed(task)
        except Exception:  # these workers are new, so a module's name finds today's file
            by_name: bytes = cloudpickle.dumps(task)
            return by_name

    def _send(self, task: bytes) -> futures.Future[bytes]:
        try:
            future: futures.Future[bytes] = self._pool.submit(run_packed, task)
        except futures.BrokenExecutor:
            self._pool = _process_pool(self._jobs)
            future = self._pool.submit(run_packed, task)
        return future

    def _result_unless_killed(self, future: futures.Future[bytes]) -> bytes | None:
        with contextlib.suppress(futures.BrokenExecutor):
            return future.result()
        return None

    def _run_alone(self, task: bytes) -> bytes | None:
        return _run_in_child(task)


class _DaskWorkers(_RemoteWorkers):
    def __init__(self, address: str) -> None:
        super().__init__()
        require_extra("cluster", "distributed")
        distributed: Any = importlib.import_module("distributed")
        try:
            # Parsed first: a client given a malformed address hangs when it is discarded.
            distributed.comm.get_address_host_port(address)
            self._client = distributed.Client(
                address, timeout=_CONNECT_SECONDS, set_as_default=False
            )
        except (OSError, ValueError, NotImplementedError) as error:
            raise InputError(
                f"cannot reach a Dask scheduler at {address!r} (expected tcp://HOST:PORT): {error}"
            ) from None
        self._address, self._executor = address, self._client.get_executor(pure=False)
        self._counted_at, self._killed = -float("inf"), distributed.KilledWorker
        # Dask logs pages of tracebacks about a lost scheduler, which we report in a line.
        self._closing = contextlib.ExitStack()
        self._closing.enter_context(distributed.utils.silence_logging_cmgr(logging.CRITICAL))
        self._closing.callback(self._client.close)
        if not self._client.nthreads():
            print(f"The scheduler at {address} has no workers yet; waiting.", file=sys.stderr)

    @property
    def capacity(self) -> int:
        """Follows the cluster as workers join."""
        if time.monotonic() - self._counted_at > 5:
            with self._watching_the_scheduler():
                self._threads = int(sum(self._client.nthreads().values()))
            self._counted_at = time.monotonic()
        return 3 * self._threads + 4

    def close(self) -> None:
        self._closing.close()

    def _send(self, task: bytes) -> futures.Future[bytes]:
        with self._watching_the_scheduler():
            future: futures.Future[bytes] = self._executor.submit(run_packed, task)
        return future

    def _result_unless_killed(self, future: futures.Future[bytes]) -> bytes | None:
        with self._watching_the_scheduler(), contextlib.suppress(self._killed):
            return future.result()
        return None

    def _run_alone(self, task: bytes) -> bytes | None:
        while not all(future.done() for future in self._tasks):
            futures.wait(self._tasks, timeout=1)
        with self._watching_the_scheduler():
            alone = self._executor.submit(_run_in_child, task)
        return self._result_unless_killed(alone)

    @contextlib.contextmanager
    def _watching_the_scheduler(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            if self._client.status != "running" or isinstance(error, futures.CancelledError):
                raise ClusterLostError(f"lost the Dask scheduler at {self._address}") from error
            raise


def checked_jobs(jobs: int | None, dask: str | None) -> int:
    if dask is not None and (not isinstance(dask, str) or not dask.strip()):
        raise InputError(f"dask must be a scheduler's address, got {shown(dask)}")
    if jobs is not None and dask is not None:
        raise InputError("give only one of jobs and dask: a cluster brings its own workers")
    if jobs is not None:
        return whole("jobs", jobs, 1, MAX_JOBS)
    import loky

    return int(loky.cpu_count())


@contextlib.contextmanager
def open_workers(jobs: int | None, dask: str | None, tasks: int) -> Iterator[Workers]:
    count = min(checked_jobs(jobs, dask), tasks)
    if dask is not None and tasks:
        workers: Workers = _DaskWorkers(dask.strip())
    else:
        workers = _LocalWorkers(count) if count > 1 else Workers()
    with contextlib.closing(workers):
        yield workers


def _run_in_child(task: bytes) -> bytes | None:
    """In a process that may die without taking a worker along. None if it does."""
    with tempfile.TemporaryDirectory() as folder:
        answer = Path(folder, "answer")
        subprocess.run(
            [sys.executable, "-c", _CHILD, answer, *sys.path], input=task, stdout=2, check=False
        )
        outcome = cloudpickle.loads(answer.read_bytes()) if answer.exists() else None
    if isinstance(outcome, Exception):
        raise outcome
    return outcome


def _process_pool(jobs: int) -> Any:
    import loky

    one_thread = dict.fromkeys(_THREAD_VARIABLES, "1")
    return loky.ProcessPoolExecutor(
        jobs, initializer=_serve, initargs=(os.getpid(),), env=one_thread
    )


def _serve(parent: int) -> None:
    """Leave Ctrl-C and standard output to the parent, and do not outlive it if it is killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    os.dup2(2, 1)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()
