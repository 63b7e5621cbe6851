"""The sheets of xlsx and xls workbooks as rows of cells. A formula gives the value that was saved with it."""

import datetime as dt
import io
import warnings
import zipfile
from collections.abc import Iterable

from cosim.clock import DAY
from cosim.series.tables.formats.cells import CellGrid, grid_of
from cosim.series.tables.table import check_size


def xlsx_grids(content: bytes, wanted: str | None) -> dict[str, CellGrid | None]:
    """Every sheet by name. Only the `wanted` one is read, or else each visible one."""
    import openpyxl

    grids: dict[str, CellGrid | None] = {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles, which do not matter here
        check_size(sum(member.file_size for member in zipfile.ZipFile(io.BytesIO(content)).infolist()))
        for sheet in openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True).worksheets:
            grids[sheet.title] = None
            if _is_read(sheet.title, sheet.sheet_state == "visible", wanted):
                sheet.reset_dimensions()  # some writers state them wrongly
                grids[sheet.title] = _grid(sheet.title, sheet.values)
    return grids


def xls_grids(content: bytes, wanted: str | None) -> dict[str, CellGrid | None]:
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    book, grids = CalamineWorkbook.from_filelike(io.BytesIO(content)), dict[str, CellGrid | None]()
    for sheet in book.sheets_metadata:
        grids[sheet.name] = None
        if _is_read(sheet.name, sheet.visible == SheetVisibleEnum.Visible, wanted):
            grids[sheet.name] = _grid(sheet.name, book.get_sheet_by_name(sheet.name).to_python(skip_empty_area=False))
    return grids


def _is_read(name: str, visible: bool, wanted: str | None) -> bool:
    return visible if wanted is None else wanted.casefold() == name.casefold()


def _grid(name: str, rows: Iterable[Iterable[object]]) -> CellGrid:
    return grid_of(f"workbook, sheet {name!r}", ([_spelt(value) for value in row] for row in rows))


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
