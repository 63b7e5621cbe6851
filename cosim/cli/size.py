"""`cosim size`"""

import json
import math
import sys
from contextlib import nullcontext, redirect_stdout
from pathlib import Path
from typing import Annotated

import typer

from cosim.cli.common import DebugOption, ScenarioArgument, SetOption, exit_status, print_warnings


def size(
    scenario: ScenarioArgument,
    out: Annotated[Path | None, typer.Option(help="The folder for the results. Default: results/NAME-size.")] = None,
    set_: SetOption = None,
    jobs: Annotated[int | None, typer.Option(min=1, help="How many runs go at once. Default: one a core.")] = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the sizes, the bound and the KPIs as JSON.")] = False,
    debug: DebugOption = False,
) -> None:
    """Choose the sizes that the scenario's `sizing` names, and report on the best design. A second call resumes."""
    with exit_status(debug):
        from cosim.cli.terminal import print_table, progress_bar
        from cosim.report.figures import kpi_table
        from cosim.report.sizing import sizes_table
        from cosim.scenario.loader import locate
        from cosim.scenario.overrides import parse_overrides
        from cosim.sizing import size as choose_sizes

        name = locate(scenario)[1]
        folder, overrides = out or Path("results", f"{name}-size"), parse_overrides(set_ or ())
        # Whatever a user's own code prints must not end up in the JSON.
        with redirect_stdout(sys.stderr) if as_json else nullcontext(), progress_bar(name, not as_json) as advance:
            design = choose_sizes(
                scenario, folder, overrides=overrides, progress=advance, jobs=jobs, scheduler=scheduler
            )
        result = design.result
        print_warnings(result.warnings)
        if as_json:
            kpis = {kpi: value if math.isfinite(value) else None for kpi, value in result.kpis.items()}
            bound = design.bound if math.isfinite(design.bound) else None
            print(json.dumps({"sizes": design.sizes, "bound": bound, "kpis": kpis}))
            return
        print_table(*kpi_table(result._summary))
        sizes = sizes_table(result._summary)
        print_table(sizes.header, sizes.rows)
        print(f"{sizes.note}\nReport: {result.folder}/report.html")
