"""What the tuner finds for the built-in rules in the default scenario and in the suite's.

It spares a first `bench` half of its time, and a first `suite` many minutes. After a change to a
rule or to the tuner, `python -m aoi_gym.baselines.shipped_settings [--suite] [RULE ...]` tunes them
again and updates the file. A test fails until that is done for the default scenario.
"""

import functools
from pathlib import Path
from typing import Any

import click

from aoi_gym.model.scenario import Scenario
from aoi_gym.policies.registry import READY_POLICIES, make_policy
from aoi_gym.scoring.simulation import scored_warmup
from aoi_gym.support.files import read_json, stamped, write_json

FILE = Path(__file__).with_suffix(".json")

Choices = dict[str, dict[str, Any]]


@functools.cache
def _shipped() -> dict[str, Choices]:
    choices: dict[str, Choices] = read_json(FILE, "tuned settings", 2)["scenarios"]
    return choices


def shipped_settings(scenario: Scenario, warmup: int | None) -> Choices:
    """By the name of the rule's class, for scores with this warm-up."""
    return _shipped().get(heading(scenario, warmup), {})


def heading(scenario: Scenario, warmup: int | None) -> str:
    fields = ", ".join(f"{name}={value}" for name, value in scenario.as_saved().items())
    return f"{fields}, warmup={warmup}"


def tuned_afresh(names: tuple[str, ...], scenario: Scenario, warmup: int | None) -> Choices:
    rules: list[Any] = [make_policy(name) for name in names]
    token = scored_warmup.set(warmup)
    try:
        return {
            type(rule).__name__: rule.search(scenario)._asdict()
            for rule in rules
            if hasattr(rule, "search")
        }
    finally:
        scored_warmup.reset(token)


@click.command()
@click.argument("rules", nargs=-1)
@click.option("--suite", is_flag=True, help="Also in the suite's scenarios, which takes an hour.")
def main(rules: tuple[str, ...], suite: bool) -> None:
    """Tune these built-in rules, or all of them, and update the package's file."""
    from aoi_gym.suite.protocol import PROTOCOLS

    cases: list[tuple[Scenario, int | None]] = [(Scenario(), None)]
    for protocol in PROTOCOLS.values() if suite else ():
        cases += [(scenario, method.warmup) for scenario, method in protocol.values()]
    shipped = _shipped()
    for scenario, warmup in cases:
        choices = tuned_afresh(rules or READY_POLICIES, scenario, warmup)
        shipped.setdefault(heading(scenario, warmup), {}).update(choices)
        write_json(FILE, stamped("tuned settings", 2, scenarios=shipped))


if __name__ == "__main__":
    main()
