"""`cosim run`"""

import json
import math
import sys
from contextlib import nullcontext, redirect_stdout
from pathlib import Path
from typing import Annotated

import typer

from cosim.cli.common import DebugOption, ScenarioArgument, SetOption, exit_status, print_warnings


def run(
    scenario: ScenarioArgument,
    out: Annotated[Path | None, typer.Option(help="The folder for the results. Default: results/NAME.")] = None,
    set_: SetOption = None,
    fast: Annotated[
        bool, typer.Option("--fast", help="Step all our own components in one simulator, with the same results.")
    ] = False,
    processes: Annotated[bool, typer.Option("--processes", help="Run each simulator as its own process.")] = False,
    realtime: Annotated[
        float | None,
        typer.Option(metavar="FACTOR", help="Keep to the wall clock: 1 is real time, 60 a minute a second."),
    ] = None,
    checkpoint_every: Annotated[
        str | None,
        typer.Option(
            metavar="DURATION", help="Simulated time between checkpoints. Default: a minute of the wall clock."
        ),
    ] = None,
    resume: Annotated[bool, typer.Option("--resume", help="Go on from the checkpoint in the folder.")] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print the KPIs alone, as JSON.")] = False,
    debug: DebugOption = False,
) -> None:
    """Run a scenario, and write summary.json, Parquet tables and report.html."""
    with exit_status(debug):
        from cosim.cli.terminal import print_table, progress_bar
        from cosim.report.figures import baselines_table, kpi_table
        from cosim.scenario.loader import load
        from cosim.scenario.overrides import parse_overrides
        from cosim.series.tables.options import ASSUMED
        from cosim.study import Run

        # Whatever a user's own code prints must not end up in the JSON.
        with redirect_stdout(sys.stderr) if as_json else nullcontext():
            checked = load(scenario, parse_overrides(set_ or ()))
            folder = out or Path("results", checked.name)
            ready = Run(
                checked,
                folder,
                fast=fast or None,
                processes=processes,
                realtime=realtime,
                checkpoint_every=checkpoint_every,
                resume=resume,
            )
            if resume:
                start = checked.clock.text(ready.past.world.time) if ready.past else "the start: there is no checkpoint"
                print(f"Running from {start}", file=sys.stderr)
            with progress_bar(checked.name, shown=not as_json) as advance:
                result = ready.complete(advance)
        print_warnings(result.warnings)
        for reading in [reading for reading in checked.readings if ASSUMED in reading][:12]:
            print(reading, file=sys.stderr)
        if as_json:
            print(json.dumps({name: value if math.isfinite(value) else None for name, value in result.kpis.items()}))
        else:
            for table in filter(None, (kpi_table(result._summary), baselines_table(result._summary))):
                print_table(*table)
            print(f"Report: {result.folder}/report.html")
