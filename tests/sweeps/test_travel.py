"""A worker runs the code that the user has now, and its error arrives as it was raised."""

import importlib
import os
import sys

import cloudpickle
import pytest

import aoi_gym
from aoi_gym.sweeps.travel import packed, run_packed


@pytest.fixture
def write_module(tmp_path, monkeypatch):
    def write(source, written_at):
        (file := tmp_path / "edited.py").write_text(source)
        os.utime(file, (written_at, written_at))
        importlib.invalidate_caches()

    monkeypatch.syspath_prepend(tmp_path)
    yield write
    sys.modules.pop("edited", None)


def test_a_task_carries_the_users_module_as_it_is_loaded(write_module):
    write_module("def answer(): return 1", 1000)
    module = importlib.import_module("edited")
    task = packed((module.answer,))
    module.answer = lambda: 2  # what a worker has under that name
    assert cloudpickle.loads(run_packed(task)) == 1


def test_a_module_that_is_imported_late_is_read_again_after_an_edit(write_module):
    task = packed((lambda: importlib.import_module("edited").ANSWER,))
    for answer in (1, 2):
        write_module(f"ANSWER = {answer}", 1000 * answer)
        assert cloudpickle.loads(run_packed(task)) == answer


def test_an_error_that_does_not_unpickle_reads_the_same_from_a_worker():
    class OutOfRangeError(Exception):
        def __init__(self, name, value):
            super().__init__(f"{name} is {value}")

    class Picky(aoi_gym.Policy):
        def act(self, view, rng):
            raise OutOfRangeError("gain", 3)

    for jobs in (1, 2):
        with pytest.raises(aoi_gym.SweepError) as raised:
            aoi_gym.sweep(Picky(), cluster_size=[3, 4], slots=10, jobs=jobs)
        assert raised.value.failures[0]["error"] == "OutOfRangeError: gain is 3"
