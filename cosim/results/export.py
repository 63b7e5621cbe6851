"""A result as CSV files and a workbook, in the scenario's zone. Tables are streamed, a chunk of steps at a time."""

import csv
import hashlib
import json
import math
import re
import tempfile
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any
from zipfile import ZIP_DEFLATED, ZipFile

import numpy as np

from cosim.clock import Clock, format_duration
from cosim.errors import InputError, RunError
from cosim.report.publish import as_text_cell
from cosim.results.kpis import ALL_MEANINGS
from cosim.results.records import Recorded
from cosim.results.result import Result

SHEET_ROWS, SHEET_COLUMNS = 1_048_576, 16_384
WORKBOOK = "result.xlsx"
_MANIFEST = ".cosim-export.json"
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
_PLURALS = {"grid": "grid", "bus": "buses", "branch": "branches", "member": "members"}


@dataclass(frozen=True)
class _Records:
    """A recorded table, with a row for each time and a column for each name and attribute."""

    title: str
    recorded: Recorded
    clock: Clock

    @property
    def header(self) -> list[str]:
        return [f"{name}.{attribute}" for name in self.recorded.table.names for attribute in self.recorded.attributes]

    def rows(self, columns: slice = slice(None)) -> Iterator[tuple[datetime, list[float | None]]]:
        attributes, start = self.recorded.attributes, self.clock.start.timestamp()
        for chunk in self.recorded.chunks(self.clock, attributes):
            values = np.stack([chunk.columns[name] for name in attributes], axis=2).reshape(len(chunk.times), -1)
            for time, row in zip(chunk.times, values[:, columns], strict=True):
                cells = [value if math.isfinite(value) else None for value in row.tolist()]
                yield datetime.fromtimestamp(start + int(time), self.clock.zone), cells


def count_values(result: Result) -> int:
    return sum(table.rows * len(table.attributes) * len(table.table.names) for table in result._tables)


def export_result(result: Result, folder: Path, formats: Collection[str]) -> list[Path]:
    """Write the files, all or none. They replace an earlier export's, unless one of those has been changed since."""
    overviews = _overviews(result)
    tables = _titled(result, overviews)
    names = [f"{title}.csv" for title in (*overviews, *(table.title for table in tables))] if "csv" in formats else []
    names += [WORKBOOK] if "xlsx" in formats else []
    ours = _claim(folder, names)
    try:
        with tempfile.TemporaryDirectory(prefix=".draft-", dir=folder) as scratch:
            drafts = Path(scratch)
            if "csv" in formats:
                _write_csv(drafts, overviews, tables)
            if "xlsx" in formats:
                _write_workbook(drafts / WORKBOOK, overviews, tables)
            (drafts / _MANIFEST).write_text(json.dumps({name: _digest(drafts / name) for name in names}), "utf-8")
            for name in (*names, _MANIFEST):
                (drafts / name).replace(folder / name)
        for stale in ours - set(names):
            (folder / stale).unlink()
    except OSError as error:
        raise RunError(f"{folder}: the export cannot be written: {error.strerror or error}") from error
    return [folder / name for name in names]


def _claim(folder: Path, names: Sequence[str]) -> set[str]:
    """The files that are still as an earlier export left them."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        digests = dict(json.loads((folder / _MANIFEST).read_bytes())) if (folder / _MANIFEST).exists() else {}
        ours = {file.name for file in folder.iterdir() if file.name in digests and _digest(file) == digests[file.name]}
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"{folder}: the export cannot be written there: {error}") from error
    if taken := [name for name in names if name not in ours and (folder / name).exists()]:
        cause = "no export wrote this file, or it has been changed since. Move it, or choose another --out"
        raise InputError(*(f"{folder / name}: {cause}" for name in taken))
    return ours


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _titled(result: Result, taken: Collection[str]) -> list[_Records]:
    """A title names a file and a sheet, so it is short and plain, and holds none of the user's names."""
    tables: dict[str, _Records] = {}
    for recorded in result._tables:
        if recorded.rows and recorded.attributes:
            table = recorded.table
            kind = re.sub(r"[^a-z0-9]+", "_", table.kind.rpartition(":")[2].lower()).strip("_")
            states = "_states" if table.states else ""
            stem = (kind or _PLURALS.get(table.role, "devices"))[: 22 - len(states)] + states
            choices = [stem, f"{stem}_{format_duration(table.step)}"[:26]]
            choices += [f"{stem}_{number}" for number in range(2, len(tables) + 4)]
            title = next(choice for choice in choices if choice not in (*tables, *taken))
            tables[title] = _Records(title, recorded, result._summary.clock)
    return list(tables.values())


def _overviews(result: Result) -> dict[str, list[list[Any]]]:
    """The tables that are no time series, by title, each with its header first."""
    tables = {"summary": _summary(result)}
    if sizing := result._summary.sizing:
        tables["sizes"] = [["key", "chosen", "allowed"]]
        tables["sizes"] += ([key, _plain(value), sizing.allowed[key]] for key, value in sizing.sizes.items())
        tables["sizing_runs"] = [[*sizing.sizes, "total_cost", "missed"]]
        tables["sizing_runs"] += (
            [*map(_plain, r.values.values()), r.total_cost, ", ".join(r.missed)] for r in sizing.runs
        )
    frames = {"device_totals": result.devices, "bill": result.bill, "bills": result.bills}
    for title, frame in (frames | {"cash_flow": result.cash_flow}).items():
        if not frame.empty:
            labels = [label if isinstance(label, int) else str(label) for label in frame.index.tolist()]
            cells = frame.astype(object).where(np.isfinite(frame), None).to_numpy().tolist()
            tables[title] = [[frame.index.name, *frame], *([a, *b] for a, b in zip(labels, cells, strict=True))]
    return tables


def _plain(value: Any) -> Any:
    return json.dumps(value, ensure_ascii=False) if isinstance(value, dict | list) else value


def _summary(result: Result) -> list[list[Any]]:
    summary = result._summary
    return [
        ["name", "value", "meaning"],
        ["scenario", summary.name, summary.description],
        ["status", summary.status, summary.error],
        ["zone", summary.zone, "A power or price is the mean from its time on; a state is the value at its time"],
        *([kpi, value if math.isfinite(value) else None, ALL_MEANINGS.get(kpi)] for kpi, value in result.kpis.items()),
        *(["warning", None, warning] for warning in result.warnings),
    ]


def _write_csv(folder: Path, overviews: Mapping[str, list[list[Any]]], tables: Sequence[_Records]) -> None:
    # Without a byte-order mark, Excel reads a name such as Müller in the system's code page.
    for title, rows in overviews.items():
        with (folder / f"{title}.csv").open("w", encoding="utf-8-sig", newline="") as file:
            csv.writer(file).writerows(map(as_text_cell, row) for row in rows)
    for table in tables:
        with (folder / f"{table.title}.csv").open("w", encoding="utf-8-sig", newline="") as file:
            writer = csv.writer(file)
            writer.writerow(["time", *map(as_text_cell, table.header)])
            writer.writerows([time.isoformat(" "), *cells] for time, cells in table.rows())


def _write_workbook(path: Path, overviews: Mapping[str, list[list[Any]]], tables: Sequence[_Records]) -> None:
    from openpyxl import Workbook
    from openpyxl.writer.excel import ExcelWriter

    book = Workbook(write_only=True)
    try:
        for title, (header, *rows) in overviews.items():
            sheet = _new_sheet(book, title, header)
            for row in rows:
                sheet.append(_cells(sheet, row))
        for table in tables:
            _add_sheets(book, table)
        with ZipFile(path, "w", ZIP_DEFLATED) as archive:
            ExcelWriter(book, archive).save()
    finally:
        # After a failure, a sheet or archive that is left open prints a traceback when it is collected.
        for sheet in book.worksheets:
            with suppress(Exception):
                sheet.close()


def _add_sheets(book: Any, table: _Records) -> None:
    """What one sheet cannot hold goes on in the next. A cell has no zone, so the offset gets a column."""
    header, width, count = table.header, SHEET_COLUMNS - 2, 0
    for first in range(0, len(header), width):
        columns = slice(first, first + width)
        for number, (time, cells) in enumerate(table.rows(columns)):
            if number % (SHEET_ROWS - 1) == 0:
                count += 1
                title = table.title if count == 1 else f"{table.title} {count}"
                sheet = _new_sheet(book, title, ["time", "utc_offset_h", *header[columns]])
            sheet.append([time.replace(tzinfo=None), (time.utcoffset() or timedelta()) / timedelta(hours=1), *cells])


def _new_sheet(book: Any, title: str, header: Sequence[str]) -> Any:
    sheet = book.create_sheet(title)
    sheet.freeze_panes = "B2"
    columns = sheet.column_dimensions["A"]
    columns.min, columns.max, columns.width = 1, len(header), 20
    sheet.append(_cells(sheet, header))
    return sheet


def _cells(sheet: Any, row: Sequence[Any]) -> list[Any]:
    """openpyxl takes a text that starts with `=` for a formula, unless it is told otherwise."""
    from openpyxl.cell import WriteOnlyCell

    cells = list(row)
    for position, value in enumerate(row):
        if isinstance(value, str):
            cell = cells[position] = WriteOnlyCell(sheet, _NOT_IN_XML.sub("\ufffd", value))
            cell.data_type, cell.quotePrefix = "s", as_text_cell(value) != value
    return cells
