"""What the tuner finds for the built-in rules in the default scenario.

It spares a first `bench` half of its time. `python -m aoi_gym.baselines.shipped_settings` tunes the
rules again and replaces the file, and a test fails until that is done after a change.
"""

import functools
from pathlib import Path
from typing import Any

from aoi_gym.model.scenario import Scenario
from aoi_gym.policies.registry import DEFAULT_POLICIES, make_policy
from aoi_gym.support.files import read_json, stamped, write_json

FILE = Path(__file__).with_suffix(".json")


@functools.cache
def shipped_settings() -> dict[str, dict[str, Any]]:
    """By the name of the rule's class."""
    settings: dict[str, dict[str, Any]] = read_json(FILE, "tuned settings", 1)["rules"]
    return settings


def tuned_afresh() -> dict[str, dict[str, Any]]:
    rules: list[Any] = [make_policy(name) for name in DEFAULT_POLICIES]
    return {
        type(rule).__name__: rule.search(Scenario())._asdict()
        for rule in rules
        if hasattr(rule, "search")
    }


if __name__ == "__main__":
    write_json(FILE, stamped("tuned settings", 1, rules=tuned_afresh()))
