"""`cosim survival`"""

from pathlib import Path
from typing import Annotated

import typer

from cosim.cli.common import DebugOption, ScenarioArgument, SetOption, exit_status, print_warnings


def survival(
    scenario: ScenarioArgument,
    length: Annotated[str, typer.Argument(help="The longest outage to try, such as 4h or 3d.")] = "24h",
    critical: Annotated[
        list[str] | None, typer.Option(metavar="LOAD", help="Keep only this load on in an outage. May be repeated.")
    ] = None,
    set_: SetOption = None,
    out: Annotated[
        Path | None, typer.Option(help="The folder for the results. Default: results/NAME-survival.")
    ] = None,
    debug: DebugOption = False,
) -> None:
    """Find how long the site lasts without the main grid, from each step of its run."""
    with exit_status(debug):
        from cosim.backup import page
        from cosim.backup.hours import survival_of
        from cosim.cli.terminal import print_table, progress_bar
        from cosim.clock import parse_duration
        from cosim.report.publish import Publication
        from cosim.scenario.loader import load
        from cosim.scenario.overrides import parse_overrides

        checked = load(scenario, parse_overrides(set_ or ()))
        publication = Publication(out or Path("results", f"{checked.name}-survival"))
        table = publication.claim(f"{page.TABLE}.csv")
        with progress_bar(checked.name) as advance:
            hours = survival_of(checked, length, critical or (), advance)
        clock, seconds = checked.clock, parse_duration(length)
        report = publication.write(page.survival_page(hours, checked.name, clock, seconds, critical or []))
        print_warnings(hours.attrs["warnings"])
        print(page.summary_line(hours, clock, seconds))
        print_table(*page.overview(hours, clock, seconds))
        print(f"Table: {table}\nReport: {report}")
