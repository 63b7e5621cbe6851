"""`cosim new`"""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from cosim.cli.common import DebugOption, exit_status
from cosim.errors import InputError

_SCHEMA = "scenario.schema.json"
_FILES = ("scenario.yaml", "demand.csv", "my_agent.py", "study.py")


def new(
    folder: Annotated[Path, typer.Argument(help="The folder to make. It may exist, but no file is replaced.")],
    debug: DebugOption = False,
) -> None:
    """Write a folder to start from: a scenario, a CSV file, an agent and a script."""
    with exit_status(debug):
        from cosim.files import shipped
        from cosim.scenario.json_schema import schema_text

        files = {name: (shipped.HOME / "examples" / "starter" / name).read_text(encoding="utf-8") for name in _FILES}
        files["scenario.yaml"] = f"# yaml-language-server: $schema={_SCHEMA}\n" + files["scenario.yaml"]
        _write(folder, files | {_SCHEMA: schema_text()})
        print(f"Wrote {', '.join([*_FILES, _SCHEMA])} to {folder}. Next:")
        print(f"  cosim run {shlex.quote(str(folder / 'scenario.yaml'))}")


def _write(folder: Path, files: dict[str, str]) -> None:
    try:
        if taken := [folder / name for name in files if (folder / name).exists()]:
            raise InputError(f"{taken[0]}: this file is there already; choose another folder")
        folder.mkdir(parents=True, exist_ok=True)
        for name, text in files.items():
            with (folder / name).open("x", encoding="utf-8") as file:
                file.write(text)
    except OSError as error:
        raise InputError(f"{folder}: the files cannot be written there: {error.strerror}") from error
