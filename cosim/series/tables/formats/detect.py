"""A file as a `Table`, whatever its format. The content tells the format, and nothing in it is ever run."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cosim.errors import hint, listing
from cosim.series.tables.formats import publishers
from cosim.series.tables.formats.cells import text_grid, workbook_grids
from cosim.series.tables.formats.layout import NoRowsError, lay_out
from cosim.series.tables.table import Cells, Column, Table, check_size

_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "is an old .xls workbook, or has a password; save it as xlsx or CSV",
    b"\x1f\x8b": "is packed with gzip; unpack it first",
    b"%PDF": "is a PDF; export the data as CSV or xlsx",
    b"<": "is a web page or XML; export the data as CSV or xlsx",
}


def read_table(path: Path, sheet: str | None) -> Table:
    check_size(path.stat().st_size)
    with path.open("rb") as stream:
        start = stream.read(4)
    if start == b"PK\x03\x04":
        return _workbook(path, sheet)
    if sheet is not None:
        raise ValueError("is not a workbook, so it has no `sheet`")
    if start == b"PAR1":
        return _parquet(path)
    try:
        grid = text_grid(path.read_bytes())
        return publishers.epw(grid) if publishers.is_epw(grid) else publishers.annotated(lay_out(grid))
    except ValueError:
        if other := next((text for mark, text in _OTHER_FORMATS.items() if start.startswith(mark)), None):
            raise ValueError(other) from None
        raise


@contextmanager
def _opening(form: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # a damaged file raises whatever the parser under the library does
        if type(error) is ValueError:
            raise
        raise ValueError(f"cannot be read as {form}: {error}") from error


def sheet_names(path: Path) -> list[str]:
    with _opening("an xlsx workbook"):
        return list(workbook_grids(path, wanted=""))


def _workbook(path: Path, sheet: str | None) -> Table:
    with _opening("an xlsx workbook"):
        grids = workbook_grids(path, sheet)
    read = {name: grid for name, grid in grids.items() if grid}
    if sheet is not None and not read:
        raise ValueError(f"has no sheet {sheet!r}.{hint(sheet, grids)}")
    tables = {}
    for name, grid in read.items():
        with suppress(NoRowsError):
            tables[name] = publishers.annotated(lay_out(grid))
    # A sheet of notes may hold a date, but not one on row after row.
    tables = {name: table for name, table in tables.items() if len(table.lines) > 1} or tables
    if len(tables) > 1:
        raise ValueError(f"has several sheets with data; set `sheet` to one of: {listing(map(repr, tables), 24)}")
    if not tables:
        raise NoRowsError
    return tables.popitem()[1]


def _parquet(path: Path) -> Table:
    import pyarrow.parquet as pq

    with _opening("Parquet"), pq.ParquetFile(path) as file:
        about = file.metadata
        unpacked = sum(about.row_group(index).total_byte_size for index in range(about.num_row_groups))
        check_size(unpacked, about.num_rows, about.num_columns)
        data = file.read()
        columns = [
            Column(number, () if name.startswith("__index_level_") else (name,), _as_text(values.combine_chunks()))
            for number, (name, values) in enumerate(zip(data.column_names, data.columns, strict=True), 1)
            if not pa.types.is_nested(values.type)
        ]
    if not data.num_rows or not columns:
        raise NoRowsError
    return Table("Parquet", columns, np.arange(data.num_rows) + 1, separator=",")


def _as_text(values: pa.Array) -> Cells:
    if pa.types.is_timestamp(values.type):
        # Arrow spells a time without a zone many times faster.
        text = values.cast(pa.timestamp(values.type.unit)).cast(pa.string())
        values = pc.binary_join_element_wise(text, "Z" if values.type.tz else "", "")
    return pc.utf8_trim_whitespace(values.cast(pa.string()).fill_null(""))
