"""What the tuner finds for the built-in rules in the default scenario and in the suite's.

It spares a first `bench` half of its time, and a first `suite` many minutes. After a change to a
rule or to the tuner, `python -m aoi_gym.maintenance.retune [--suite] [RULE ...]` tunes them
again and updates the file. A test fails until that is done for the default scenario.
"""

import functools
from pathlib import Path
from typing import Any

from aoi_gym.model.scenario import Scenario
from aoi_gym.support.formats import read_json

FILE = Path(__file__).with_suffix(".json")

Choices = dict[str, dict[str, Any]]


@functools.cache
def every_choice() -> dict[str, Choices]:
    choices: dict[str, Choices] = read_json(FILE, "tuned settings")["scenarios"]
    return choices


def shipped_settings(scenario: Scenario, warmup: int | None) -> Choices:
    """By the name of the rule's class, for scores with this warm-up."""
    return every_choice().get(heading(scenario, warmup), {})


def heading(scenario: Scenario, warmup: int | None) -> str:
    fields = ", ".join(f"{name}={value}" for name, value in scenario.as_saved().items())
    return f"{fields}, warmup={warmup}"
