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
    out: Annotated[Path | None, typer.Option(help="The folder for the results. Default: results/NAME-compare.")] = None,
    debug: DebugOption = False,
) -> None:
    """Set a scenario under several agents, or several runs, side by side in one table and one report."""
    with exit_status(debug):
        from cosim.cases.compare_page import TABLE, compare_page, failures, kpi_columns, results_of, spans
        from cosim.cases.lineup import line_up, run_all
        from cosim.cli.terminal import print_table, progress_bar
        from cosim.report.publish import Publication
        from cosim.scenario.loader import locate
        from cosim.scenario.overrides import parse_overrides

        entrants = line_up(sources, agent or (), seat, parse_overrides(set_ or ()))
        name = entrants[0].result.name if entrants[0].result else locate(sources[0])[1]
        publication = Publication(out or Path("results", f"{Path(name).name}-compare"))
        table = publication.claim(f"{TABLE}.csv")
        with progress_bar(name, shown=any(entrant.case for entrant in entrants)) as advance:
            run_all(entrants, publication.folder, advance)
        report, results = publication.write(compare_page(entrants)), results_of(entrants)
        print_warnings([f"the spans differ; {span}" for span in spans(results)])
        print_warnings([f"{label}: {text}" for label, result in results.items() for text in result.warnings])
        if results:
            print_table(*kpi_columns(results, changes=len(results) < 4))
        print(f"Table: {table}\nReport: {report}")
        if failed := failures(entrants):
            raise RunError("\n".join(failed))
