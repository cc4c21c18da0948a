"""Tunes the built-in rules again: `python -m aoi_gym.maintenance.retune`."""

from typing import Any

import click

from aoi_gym.baselines.shipped_settings import FILE, Choices, every_choice, heading
from aoi_gym.model.scenario import Scenario
from aoi_gym.policies.registry import READY_POLICIES, make_policy
from aoi_gym.scoring.simulation import scored_warmup
from aoi_gym.suite.protocol import HELD_OUT, PROTOCOLS, checked_version
from aoi_gym.support.checks import number_or_text
from aoi_gym.support.formats import stamped, write_json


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
@click.option("--suite-version", "versions", multiple=True, help="Also in this version's.")
def main(rules: tuple[str, ...], suite: bool, versions: tuple[str, ...]) -> None:
    """Tune these built-in rules, or all of them, and update the package's file."""
    cases: list[tuple[Scenario, int | None]] = [(Scenario(), None)]
    for version in map(checked_version, [*PROTOCOLS] if suite else map(number_or_text, versions)):
        for name, (scenario, method) in PROTOCOLS[version].items():
            cases += [(scenario, method.warmup)] * (name not in HELD_OUT)
    for scenario, warmup in cases:
        choices = tuned_afresh(rules or READY_POLICIES, scenario, warmup)
        every_choice.cache_clear()  # another process may be tuning other rules
        shipped = every_choice()
        shipped.setdefault(heading(scenario, warmup), {}).update(choices)
        write_json(FILE, stamped("tuned settings", scenarios=shipped))


if __name__ == "__main__":
    main()
