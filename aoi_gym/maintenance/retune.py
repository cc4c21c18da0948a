"""Tunes the built-in rules again: `python -m aoi_gym.maintenance.retune`."""

import functools

import click

from aoi_gym.catalog.built_in import BUILT_IN, CHOOSING_RULES, OPEN_RULES
from aoi_gym.cli.reproduce import PAPER_GRID, STRONG_POLICIES
from aoi_gym.model.scenario import Scenario
from aoi_gym.suite.protocol import HELD_OUT, OPEN, PROTOCOLS
from aoi_gym.support.formats import stamped, write_json
from aoi_gym.support.progress import progress
from aoi_gym.sweeps.grid import scenario_grid
from aoi_gym.sweeps.workers import outcomes
from aoi_gym.tuning.ranges import Range
from aoi_gym.tuning.tunable import SHIPPED_FILE, Tunable, heading, shipped_choices

_RULES = {
    name: x for name, x in BUILT_IN.items() if isinstance(x, Tunable) and name not in CHOOSING_RULES
}
_IN_THE_OPEN_TRACK = (
    *OPEN_RULES,
    "threshold-aloha",
    "sticky-slot",
    "backoff",
    "take-turns",
    "thinning",
)


@click.command()
@click.argument("rules", nargs=-1, type=click.Choice(list(_RULES)))
@click.option("--suite", is_flag=True, help="Also for both suites, and for reproduce.")
@click.option("--jobs", type=click.IntRange(min=1), help="Local processes.  [default: all cores]")
def main(rules: tuple[str, ...], suite: bool, jobs: int | None) -> None:
    """Tune these built-in rules, or all of them, and update the package's file."""
    cases = [(Scenario(), name) for name in rules or _RULES]
    for version, protocols in PROTOCOLS.items() if suite else ():
        names = [x for x in rules or _RULES if version != OPEN or x in _IN_THE_OPEN_TRACK]
        cases += [
            (at, x) for key, (at, _) in protocols.items() if key not in HELD_OUT for x in names
        ]
    for scenario in scenario_grid(**PAPER_GRID) if suite else ():
        cases += [(scenario, x) for x in rules or _RULES if x in STRONG_POLICIES and scenario.w]
    searches = {
        (scenario, name): functools.partial(_RULES[name].search, scenario)
        for scenario, name in cases
        if any(isinstance(each, Range) for each in _RULES[name].settings(scenario).values())
    }
    shipped = shipped_choices()
    with progress("Tuning") as meter:
        for done, ((scenario, name), found) in enumerate(outcomes(searches, jobs, None), 1):
            if isinstance(found, BaseException):
                raise click.ClickException(f"{name} at {scenario}: {found}")
            shipped.setdefault(heading(scenario), {})[_RULES[name].__name__] = found._asdict()
            write_json(SHIPPED_FILE, stamped("tuned settings", scenarios=shipped))
            meter(done, len(searches), name)


if __name__ == "__main__":
    main()
