"""`cosim compare`"""

from pathlib import Path
from typing import Annotated

import typer

from cosim.cli.common import DebugOption, SetOption, exit_status, print_warnings
from cosim.errors import RunError


def compare(
    sources: Annotated[list[str], typer.Argument(help="Scenario files, shipped studies or folders of results.")],
    agent: Annotated[
        list[str] | None,
        typer.Option(metavar="KIND", help="An agent to try: a kind, '{kind: KIND, key: 1}' or none. May be repeated."),
    ] = None,
    seat: Annotated[
        str | None, typer.Option(metavar="NAME", help="The agent that it replaces. Default: all of them.")
    ] = None,
    set_: SetOption = None,
    seeds: Annotated[
        int | None, typer.Option(min=1, max=10_000, help="Run each with this many seeds, from 0, and give the means.")
    ] = None,
    out: Annotated[Path | None, typer.Option(help="The folder for the results. Default: results/NAME-compare.")] = None,
    debug: DebugOption = False,
) -> None:
    """Set a scenario under several agents, or several runs, side by side in one table and one report."""
    with exit_status(debug):
        from cosim.cases import compare_page as page
        from cosim.cases.lineup import line_up, run_all
        from cosim.cases.seeds import NOTE
        from cosim.cases.seeds import TABLE as MEANS
        from cosim.cli.terminal import print_table, progress_bar
        from cosim.report.publish import Publication
        from cosim.scenario.loader import locate
        from cosim.scenario.overrides import parse_overrides

        entrants = line_up(sources, agent or (), seat, parse_overrides(set_ or ()), seeds)
        name = entrants[0].result.name if entrants[0].result else locate(sources[0])[1]
        publication = Publication(out or Path("results", f"{Path(name).name}-compare"))
        table = publication.claim(f"{page.TABLE}.csv")
        means = f"Means: {publication.claim(f'{MEANS}.csv')}\n" if seeds else ""
        with progress_bar(name, shown=any(entrant.case for entrant in entrants)) as advance:
            run_all(entrants, publication.folder, advance, seeds)
        report, results = publication.write(page.compare_page(entrants)), page.results_of(entrants)
        print_warnings([f"the spans differ; {span}" for span in page.spans(results)])
        print_warnings(page.warnings_of(entrants))
        if seeds:
            for shown in page.seed_tables(entrants):
                print(f"{shown.title}:")
                print_table(shown.header, shown.rows)
            print(f"{NOTE}.")
        elif results:
            print_table(*page.kpi_columns(results, changes=len(results) < 4))
        print(f"Table: {table}\n{means}Report: {report}")
        if failed := page.failures(entrants):
            raise RunError("\n".join(failed))
