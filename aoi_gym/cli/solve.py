"""`aoi-gym solve`."""

import math
from dataclasses import asdict
from typing import Any

import click

from aoi_gym.cli import options, terminal
from aoi_gym.model.scenario import Scenario
from aoi_gym.support.checks import InputError
from aoi_gym.support.files import writable_folder
from aoi_gym.support.formats import stamped, write_json


@click.command()
@options.scenario_options(lists=False)
@click.option("--json", "as_json", is_flag=True, help="Print JSON instead of a table.")
@click.option("--out", metavar="DIR", help="Write the solution and a map of F over (r, s).")
def solve(as_json: bool, out: str | None, **flags: Any) -> None:
    """Find the best Markov policy (r, s), as the paper does and exactly."""
    scenario = Scenario(**options.take_scenario(flags))
    folder = None if out is None else writable_folder(out)
    from aoi_gym import theory
    from aoi_gym.scoring.result import strict

    paper, exact = theory.paper_optimum(scenario), theory.exact_optimum(scenario)
    alpha, beta = (None, None) if scenario.is_wide else theory.lemma3_roots(scenario)
    true_objective = theory.exact_objective(scenario, paper.r, paper.s)
    solution = {
        "paper": {**asdict(paper), "exact_objective": true_objective},
        "exact": asdict(exact),
        "theorem3_applies": theory.theorem3_applies(scenario),
        "alpha": alpha,
        "beta": beta,
        "lower_bound": theory.lower_bound(scenario),
        "scenario": scenario.to_dict(),
    }
    if exact.objective == math.inf:
        raise InputError(
            f"every Markov policy has an infinite F at {scenario}, so none is best: the penalty "
            "grows faster than old ages get rare"
        )
    if folder is not None:
        from aoi_gym.reports.plots import write_objective_map

        file = folder / "solution.json"
        write_json(file, stamped("solution", **strict(solution)))
        terminal.report_written([file, *write_objective_map(folder, scenario, paper, exact)])
    if as_json:
        terminal.print_json(strict(solution))
    else:
        _print_solution(scenario, solution)


def _print_solution(scenario: Scenario, solution: dict[str, Any]) -> None:
    from aoi_gym.reports.tables import new_table, number, print_table
    from aoi_gym.theory.second_order import beyond_the_paper

    console, paper, exact = terminal.console(), solution["paper"], solution["exact"]
    table = new_table(str(scenario), "r", "s", "predicted F", "exact F")
    name, predicted = (
        ("best with s = 1", "")
        if scenario.is_wide
        else ("paper (second order)", number(paper["objective"]))
    )
    rows = {
        name: (paper, predicted, paper["exact_objective"]),
        "exact optimum": (exact, "", exact["objective"]),
    }
    for name, (point, predicted, true) in rows.items():
        table.add_row(name, f"{point['r']:.6g}", f"{point['s']:.6g}", predicted, number(true))
    print_table(console, table)
    if scenario.is_wide:
        console.print(f"{beyond_the_paper(scenario).capitalize()}, so r is chosen on the exact F.")
    else:
        console.print(
            "Theorem 3 applies (N > C+4): s = 1 minimises the second-order F."
            if solution["theorem3_applies"]
            else "Theorem 3 does not apply (N <= C+4): s = 1 has no guarantee."
        )
        console.print(
            f"Lemma 3: alpha = {solution['alpha']:.4g}, beta = {solution['beta']:.4g}, "
            f"against 1/N = {1 / scenario.cluster_size:.4g}."
        )
    if (bound := solution["lower_bound"]) is not None:
        console.print(f"No policy at any feedback level has F below {number(bound)}.")
