"""`cosim inspect`"""

import re
from pathlib import Path
from typing import Annotated

import typer

from cosim.cli.common import DebugOption, exit_status, print_warnings
from cosim.errors import InputError

FileArgument = Annotated[Path, typer.Argument(help="A data file or a network file.")]
FileOptions = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="An option of a data file, as in day_first=true. May be repeated."),
]


def inspect(file: FileArgument, set_: FileOptions = None, debug: DebugOption = False) -> None:
    """Say how a data or network file is read, and print the lines to paste into a scenario."""
    with exit_status(debug):
        if not file.is_file():
            raise InputError(f"there is no file {file}")
        try:
            if _is_network(file):
                _show_network(file)
            else:
                _show_data(file, set_ or [])
        except ValueError as error:
            text = str(error) if str(file) in str(error) else f"{file}: {error}"
            advice = "\nHere an option is given as --set KEY=VALUE." if "set `" in text else ""
            raise InputError(text + advice) from error


def _is_network(file: Path) -> bool:
    import zipfile

    from cosim.series.tables.formats.detect import sheet_names

    suffix = file.suffix.lower()
    if suffix == ".json":
        with file.open("rb") as stream:
            return bool(re.search(rb'pandapowerNet|"bus"', stream.read(1_000_000).replace(b"\0", b"")))
    return suffix in (".m", ".mat", ".dss") or (zipfile.is_zipfile(file) and "bus" in sheet_names(file))


def _show_network(file: Path) -> None:
    from cosim.grid import Grid
    from cosim.loading import kinds
    from cosim.parameters import Context

    print(*kinds.find("ac", "grids", Grid, Context()).describe(file), sep="\n")  # type: ignore[type-abstract]


def _show_data(file: Path, options: list[str]) -> None:
    from cosim.cli.terminal import print_table
    from cosim.parameters import Context
    from cosim.scenario.overrides import apply_overrides, parse_overrides
    from cosim.scenario.problems import Problems
    from cosim.series.files import DataFile
    from cosim.series.tables.summary import COLUMNS, stand_in_clock, summarise

    keys, problems, context = {"file": file.as_posix()}, Problems(str(file)), Context(stand_in_clock())
    apply_overrides(keys, parse_overrides(options), problems, "--set")
    form = problems.parse(DataFile, keys, (), context)
    problems.raise_any()
    assert form is not None
    summary = summarise(form, context)
    width = max(map(len, summary.facts))
    for name, fact in summary.facts.items():
        print(f"{name:{width}}  {fact}")
    print_table(COLUMNS, summary.columns)
    print("To paste (a path counts from the scenario's folder):", *summary.paste, sep="\n  ")
    print_warnings(list(dict.fromkeys(context.notes)))
