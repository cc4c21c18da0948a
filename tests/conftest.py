import gc
import json
import os
import random
import sys

import numpy as np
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


@pytest.fixture(autouse=True)
def _seeded_globals():
    """A model that is made without a seed draws from these, and no test may pass by luck."""
    random.seed(0)
    np.random.seed(0)  # noqa: NPY002
    if "torch" in sys.modules:
        sys.modules["torch"].manual_seed(0)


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
