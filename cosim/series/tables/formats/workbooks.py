"""Workbooks and Parquet files, with their typed cells spelt as text. A formula gives its saved value."""

import datetime as dt
import io
import warnings
import zipfile
from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cosim.clock import DAY
from cosim.series.tables.formats.cells import CellGrid, grid_of
from cosim.series.tables.formats.timed_rows import NoRowsError
from cosim.series.tables.table import Cells, Column, DataTable, check_size


def xlsx_grids(content: bytes, wanted: str | None) -> dict[str, CellGrid | None]:
    """Every sheet by name. Only the `wanted` one is read, or else each visible one."""
    import openpyxl

    grids: dict[str, CellGrid | None] = {}
    with warnings.catch_warnings(action="ignore"):  # about styles, which do not matter here
        check_size(sum(member.file_size for member in zipfile.ZipFile(io.BytesIO(content)).infolist()))
        for sheet in openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True).worksheets:
            sheet.reset_dimensions()  # some writers state them wrongly
            grids[sheet.title] = _grid(sheet.title, sheet.sheet_state == "visible", wanted, sheet.values)
    return grids


def xls_grids(content: bytes, wanted: str | None) -> dict[str, CellGrid | None]:
    """As `xlsx_grids`, for the older format."""
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    book = CalamineWorkbook.from_filelike(io.BytesIO(content))

    def rows(name: str) -> Iterator[Iterable[object]]:
        yield from book.get_sheet_by_name(name).to_python(skip_empty_area=False)

    shown = {sheet.name: sheet.visible == SheetVisibleEnum.Visible for sheet in book.sheets_metadata}
    return {name: _grid(name, visible, wanted, rows(name)) for name, visible in shown.items()}


def _grid(name: str, visible: bool, wanted: str | None, rows: Iterable[Iterable[object]]) -> CellGrid | None:
    is_read = visible if wanted is None else wanted.casefold() == name.casefold()
    return grid_of(f"workbook, sheet {name!r}", ([*map(_spelt, row)] for row in rows)) if is_read else None


def _spelt(value: object) -> str:
    """A typed cell as text that reads in one way only."""
    if isinstance(value, float):
        text = repr(value).removesuffix(".0")
        return text + "0" if text[-4:-3] == "." and "e" not in text else text
    if isinstance(value, dt.datetime):
        if value.year > 1904:
            return (value + dt.timedelta(milliseconds=500)).isoformat(" ", "seconds")
        value = dt.timedelta(days=1, hours=value.hour, minutes=value.minute)  # how a workbook holds 24:00
    if isinstance(value, dt.time):
        value = dt.datetime.combine(dt.date.min, value) - dt.datetime.min
    if isinstance(value, dt.timedelta) and 0 <= (seconds := round(value.total_seconds())) <= DAY:
        return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    return "" if value is None else str(value)


def read_parquet(content: bytes) -> DataTable:
    import pyarrow.parquet as pq

    with pq.ParquetFile(pa.BufferReader(content)) as file:
        about = file.metadata
        unpacked = sum(about.row_group(index).total_byte_size for index in range(about.num_row_groups))
        check_size(unpacked, about.num_rows, about.num_columns)
        data = file.read()
    columns = [
        Column(number, () if name.startswith("__index_level_") else (name,), cells)
        for number, (name, values) in enumerate(zip(data.column_names, data.columns, strict=True), 1)
        if (cells := _as_text(values.combine_chunks())) is not None
    ]
    if not data.num_rows or not columns:
        raise NoRowsError
    return DataTable("Parquet", columns, np.arange(data.num_rows) + 1, separator=",")


def _as_text(values: pa.Array) -> Cells | None:
    """None for lists, and for bytes that are no text, such as a geometry."""
    if pa.types.is_timestamp(values.type):
        # Arrow spells a time without a zone many times faster.
        text = values.cast(pa.timestamp(values.type.unit)).cast(pa.string())
        values = pc.binary_join_element_wise(text, "Z" if values.type.tz else "", "")
    try:
        return pc.utf8_trim_whitespace(values.cast(pa.string()).fill_null(""))
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        return None
