import gc
import json
import os

import pytest
from click.testing import CliRunner
from hypothesis import settings

from aoi_gym.cli import main

os.environ["OMP_NUM_THREADS"] = "1"
os.environ["MPLBACKEND"] = "agg"
# Numba and torch keep millions of objects, which every full collection would walk.
gc.set_threshold(100_000, 20, 100)
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture
def cli():
    """Runs the command in this process. A traceback fails the test."""

    def run(*arguments, status=0):
        result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result

    return run


@pytest.fixture
def cli_json(cli):
    def refuse(constant):
        raise AssertionError(f"{constant} is not strict JSON")

    def run(*arguments, status=0):
        return json.loads(cli(*arguments, "--json", status=status).stdout, parse_constant=refuse)

    return run
