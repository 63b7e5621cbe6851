"""`cosim plan`"""

import json
import sys
from contextlib import nullcontext, redirect_stdout
from pathlib import Path
from typing import Annotated

import typer

from cosim.cli.common import DebugOption, ScenarioArgument, SetOption, exit_status, print_warnings


def plan(
    scenario: ScenarioArgument,
    set_: SetOption = None,
    agent: Annotated[str | None, typer.Option(help="Whose plan, where there are several planners.")] = None,
    out: Annotated[Path | None, typer.Option(help="A folder for its charts, report.html, and for plan.csv.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print it as JSON, with a row for each step.")] = False,
    debug: DebugOption = False,
) -> None:
    """Print the planner's plan from the scenario's start, without a run."""
    with exit_status(debug):
        from cosim.cli.terminal import print_table
        from cosim.next_plan import plan_of
        from cosim.report.plan_page import plan_page, plan_rows, plan_table
        from cosim.report.publish import Publication
        from cosim.scenario.loader import load
        from cosim.scenario.overrides import parse_overrides

        # Whatever a user's own code prints must not end up in the JSON.
        with redirect_stdout(sys.stderr) if as_json else nullcontext():
            checked = load(scenario, parse_overrides(set_ or ()))
            publication = out and Publication(out)
            frame = plan_of(checked, agent)
        print_warnings(frame.attrs["warnings"])
        if as_json:
            print(json.dumps(plan_rows(frame, checked.clock)))
        else:
            print_table(*plan_table(frame, checked.clock))
        if publication:
            report = publication.write(plan_page(frame, checked.name, checked.clock))
            print(f"Report: {report}", file=sys.stderr if as_json else sys.stdout)
