"""`cosim setup`"""

import shutil
import sys
from pathlib import Path
from typing import Annotated

import typer

from cosim.cli.common import DebugOption, ScenarioArgument, SetOption, exit_status
from cosim.errors import InputError


def setup(
    scenario: ScenarioArgument,
    python: Annotated[str | None, typer.Option(help="The Python to make them with. Default: this one.")] = None,
    set_: SetOption = None,
    debug: DebugOption = False,
) -> None:
    """Install the `requirements` of a scenario's foreign simulators, each into an environment of its own."""
    with exit_status(debug):
        from cosim.scenario.loader import load
        from cosim.scenario.overrides import parse_overrides
        from cosim.scenario.simulators import missing_environments

        if not (program := shutil.which(python or sys.executable)):
            raise InputError(f"--python {python}: there is no such program")
        for name, environment in missing_environments(load(scenario, parse_overrides(set_ or ()))).items():
            if not environment.is_ready:
                print(f"Installing the requirements of {name} into {environment.folder}", flush=True)
                environment.set_up(str(Path(program).absolute()))
        print(f"{scenario} is ready to run.")
