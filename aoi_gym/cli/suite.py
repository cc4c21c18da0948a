"""`aoi-gym suite`."""

from typing import Any

import click

from aoi_gym.cli import options, terminal
from aoi_gym.support.checks import WorkFailedError
from aoi_gym.support.files import as_path
from aoi_gym.support.progress import progress

_HOW_TO_READ = {2: "1 is the lower bound on the cost.", "open": "1 is the best controller."}


@click.command()
@options.policy_option(
    "As for bench, or file.py:function from a task to a policy, or a folder from "
    "train --suite. Repeat it for more.",
    required=True,
)
@click.option(
    "--level", metavar=options.LEVEL_NAMES, help="The tasks' level.  [default: the policy's]"
)
@options.suite_version_option
@options.worker_options()
@click.option("--json", "as_json", is_flag=True, help="Print JSON instead of tables.")
@click.option("--out", metavar="DIR", help="Save cells as they finish, then the scores and tables.")
@options.trust_option
def suite(
    policies: list[str],
    level: str | None,
    suite_version: Any,
    jobs: int | None,
    dask: str | None,
    as_json: bool,
    out: str | None,
    trust: bool,
) -> None:
    """Score policies on the suite's tasks, by its fixed method.

    Higher is better. In suite 2 a score lies between 0 and 1, where 1 is the lower bound on the
    cost. With --out, the same command resumes. The exit status is 1 if any task failed.
    """
    from aoi_gym.reports.scores import Score
    from aoi_gym.reports.suite_tables import suite_tables
    from aoi_gym.suite.protocol import checked_version
    from aoi_gym.suite.report import saved_report
    from aoi_gym.suite.running import scored
    from aoi_gym.sweeps.store import labelled_results

    version = checked_version(suite_version)
    if out is not None:
        click.get_current_context().meta["to_resume"] = "The same command resumes."
    with terminal.keeping_stdout_clean(), progress("Scoring") as meter:
        report, notice = scored(
            policies, level, version, jobs, dask, out, trust, terminal.command(), meter
        )
    if out is not None:
        from aoi_gym.reports.outputs import write_suite_outputs  # Matplotlib is slow to load

        stem = as_path("out", out) / "suite"
        everyone = saved_report(stem.parent)
        scores = [Score(*pair) for pair in labelled_results(stem.parent)]
        written = write_suite_outputs(stem.parent, everyone.tasks, everyone.summary, scores)
        terminal.report_written([stem.with_suffix(".json"), stem.with_suffix(".csv"), *written])
    if as_json:
        terminal.print_json(report.to_dict())
    else:
        _print(suite_tables(report.tasks, report.summary), _HOW_TO_READ[version])
    for line in filter(None, [notice, *report.note_lines()]):
        terminal.remark(line)
    if failed := report.failure_lines():
        raise WorkFailedError(f"{len(failed)} of {len(report.tasks)} tasks failed")


def _print(tables: list[Any], how_to_read: str) -> None:
    from rich.text import Text

    from aoi_gym.reports.tables import new_table, print_table

    console = terminal.console()
    for each in tables:
        console.print(Text(each.title, "bold"))
        table = new_table(*each.headings)
        for row in each.rows:
            table.add_row(*map(Text, row))
        print_table(console, table)
        console.print()
    console.print(f"Higher is better. {how_to_read} An unscored task counts as 0.")
