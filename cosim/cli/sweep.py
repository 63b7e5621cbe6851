"""`cosim sweep`"""

import sys
from pathlib import Path
from typing import Annotated

import typer

from cosim.cli.common import DebugOption, ScenarioArgument, exit_status
from cosim.errors import RunError

_MOST_ROWS = 40
_MOST_KPIS = 4
_MOST_FAILURES = 10


def sweep(
    scenario: ScenarioArgument,
    set_: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=A,B,C", help="The values that a key takes. May be repeated."),
    ] = None,
    seeds: Annotated[int | None, typer.Option(min=1, help="Run each case with this many seeds, from 0.")] = None,
    out: Annotated[Path | None, typer.Option(help="The folder for the results. Default: results/NAME-sweep.")] = None,
    jobs: Annotated[int | None, typer.Option(min=1, help="How many cases run at once. Default: one a core.")] = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")] = None,
    debug: DebugOption = False,
) -> None:
    """Run a scenario for every combination of some values, and write one table and plots. A second call resumes."""
    with exit_status(debug):
        from cosim.cases.seeds import NOTE
        from cosim.cases.seeds import TABLE as MEANS
        from cosim.cases.sweep import Sweep, parse_axes
        from cosim.cases.sweep_page import TABLE, has_seeds, moved_kpis, overview, sweep_page
        from cosim.cli.terminal import print_table, progress_bar
        from cosim.report.publish import Publication
        from cosim.scenario.loader import locate

        path, name = locate(scenario)
        folder = out or Path("results", f"{name}-sweep")
        grid = Sweep(path, parse_axes(set_ or (), seeds), folder, jobs, scheduler)
        publication = Publication(folder)
        table = publication.claim(f"{TABLE}.csv")
        means = f"{NOTE}: {publication.claim(f'{MEANS}.csv')}\n" if has_seeds(grid) else ""
        if grid.outcomes:
            print(f"{len(grid.outcomes)} of {len(grid.cases)} cases are done already.", file=sys.stderr)
        with progress_bar(f"{name}, {len(grid.cases)} cases") as advance:
            grid.complete(advance)
        report = publication.write(sweep_page(grid, name))
        header, rows = overview(grid, moved_kpis(grid)[:_MOST_KPIS])
        print_table(header, rows[:_MOST_ROWS] + [["..."]] * (len(rows) > _MOST_ROWS))
        if warned := sum(bool(outcome.warnings) for outcome in grid.outcomes.values()):
            print(f"warning: {warned} of {len(grid.cases)} cases have warnings; the report shows them", file=sys.stderr)
        print(f"{means}Table: {table}\nReport: {report}")
        if failures := grid.failures():
            summary = f"{len(failures)} of {len(grid.cases)} cases failed; the same command tries them again."
            raise RunError("\n".join([*failures[:_MOST_FAILURES], summary]))
