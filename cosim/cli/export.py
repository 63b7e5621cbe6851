"""`cosim export`"""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from cosim.cli.common import DebugOption, exit_status, print_warnings

_WORKBOOK_VALUES = 10_000_000


class Format(StrEnum):
    CSV = "csv"
    XLSX = "xlsx"


def export(
    result: Annotated[Path, typer.Argument(help="The folder that a run wrote.")],
    out: Annotated[Path | None, typer.Option(help="The folder for the files. Default: RESULT/export.")] = None,
    format_: Annotated[Format | None, typer.Option("--format", help="Write only this. Default: both.")] = None,
    debug: DebugOption = False,
) -> None:
    """Write a result as CSV files and an xlsx workbook, in the scenario's time zone."""
    with exit_status(debug):
        from cosim.results.export import count_values, export_result
        from cosim.results.result import load_result

        loaded, formats = load_result(result), [format_] if format_ else list(Format)
        if loaded.partial:
            print_warnings(["this result is partial: the run did not reach its end"])
        if format_ is None and (count := count_values(loaded)) > _WORKBOOK_VALUES:
            formats.remove(Format.XLSX)
            print_warnings([f"{count:,} values make a slow workbook, so it is left out; --format xlsx writes it"])
        for path in export_result(loaded, out or result / "export", formats):
            print(path)
