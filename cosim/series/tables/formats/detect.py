"""A file as a `DataTable`, whatever its format. The content tells the format, and nothing in it is ever run."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from cosim.errors import hint, listing
from cosim.series.tables.formats.archives import ZIP, unpacked
from cosim.series.tables.formats.cells import CellGrid, decode, text_grid
from cosim.series.tables.formats.epw import is_epw, read_epw
from cosim.series.tables.formats.green_button import read_green_button
from cosim.series.tables.formats.layout import table_in_grid
from cosim.series.tables.formats.margin import read_margin
from cosim.series.tables.formats.nem12 import is_nem12, read_nem12
from cosim.series.tables.formats.publishers import apply_publisher
from cosim.series.tables.formats.timed_rows import NoRowsError
from cosim.series.tables.formats.wide import one_row_per_time, transposed
from cosim.series.tables.formats.workbooks import read_parquet, xls_grids, xlsx_grids
from cosim.series.tables.table import DataTable, check_size

_WORKBOOKS = {ZIP: ("an xlsx workbook", xlsx_grids), b"\xd0\xcf\x11\xe0": ("an xls workbook", xls_grids)}
_EXPORT = "export the data as CSV or xlsx"
_OTHER_BYTES = {
    rb"%PDF": f"a PDF; {_EXPORT}",
    rb"\x89HDF|CDF[\x01\x02]": f"an HDF5 or NetCDF file; {_EXPORT}",
    rb"SQLite format": f"an SQLite database; {_EXPORT}",
    rb"MATLAB \d": "a MATLAB file; a network goes into `grid: {network: ...}`",
    rb"\x89PNG|\xff\xd8\xff": f"a picture; {_EXPORT}",
    rb"7z\xbc\xaf|Rar!": "a 7z or RAR archive; unpack it first",
    rb"(?s).{257}ustar": "a tar archive; unpack it first",
    rb"(?s)PK.{28}mimetype": "an OpenDocument file; save it as xlsx or CSV",
}
_OTHER_TEXTS = {
    r'(?s)\{.*pandapowerNet|.*\bmpc\.(?:version|baseMVA) *=|(?i:.*\bnew "?(?:object=)?circuit\.)': (
        "a network, which goes into `grid: {network: ...}`"
    ),
    r'\{\s*["}]|\[\s*(?:[\[{"\]]|[\d.]+\s*[,\]])': f"JSON, not a table; {_EXPORT}",
    r"(?is)<.*<(?:html|table|body)\b|<(?:!doctype html|html|table)": f"a web page; {_EXPORT}",
}


def read_table(path: Path, sheet: str | None, block: int | None = None) -> DataTable:
    """The table in a file. `sheet` and `block` are the scenario's options of those names."""
    check_size(path.stat().st_size)
    content = path.read_bytes()
    with _opening("an xlsx workbook or an archive"):
        content, sheet = unpacked(content, sheet)
    if other := next((what for mark, what in _OTHER_BYTES.items() if re.match(mark, content[:300])), None):
        raise ValueError(f"is {other}")
    if content[:4] in _WORKBOOKS:
        return _workbook(content, sheet, block)
    if sheet is not None:
        raise ValueError(f"has no `sheet` {sheet!r}: it holds one table, and no workbook")
    if content.startswith(b"PAR1"):
        with _opening("Parquet"):
            return _only_block(one_row_per_time(read_parquet(content)), block)
    text, encoding = decode(content)
    top = text[:4000].lstrip()
    if other := next((what for mark, what in _OTHER_TEXTS.items() if re.match(mark, top)), None):
        raise ValueError(f"is {other}")
    if re.match(r"<(?:\?xml|!--|!DOCTYPE|[\w:]+(?:\s+xmlns|>\s*<))", top):
        with _opening("XML"):
            return _only_block(read_green_button(text), block)
    return _from_grid(text_grid(text, encoding), block)


def _from_grid(grid: CellGrid, block: int | None) -> DataTable:
    if is_epw(grid):
        return _only_block(apply_publisher(read_epw(grid)), block)
    if is_nem12(grid):
        return _only_block(read_nem12(grid), block)
    table = one_row_per_time(table_in_grid(transposed(grid), block))
    for each in filter(None, (table, table.as_written)):
        read_margin(each)
        apply_publisher(each)
    return table


def _only_block(table: DataTable, block: int | None) -> DataTable:
    if block not in (None, 1):
        raise ValueError(f"has no `block` {block}: it holds 1 table")
    return table


@contextmanager
def _opening(form: str) -> Iterator[None]:
    try:
        yield
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a damaged file raises whatever the parser does, and one in Rust may panic
        if type(error) in (ValueError, NoRowsError):
            raise
        raise ValueError(f"cannot be read as {form}: {error}") from error


def sheet_names(path: Path) -> list[str]:
    """The sheets of an xlsx workbook. Any other file has none."""
    with suppress(ValueError), _opening("an xlsx workbook"):
        return list(xlsx_grids(path.read_bytes(), wanted=""))
    return []


def _workbook(content: bytes, sheet: str | None, block: int | None) -> DataTable:
    form, read_grids = _WORKBOOKS[content[:4]]
    with _opening(form):
        grids = read_grids(content, sheet)
    if {"bus", "line", "ext_grid"} <= grids.keys():
        raise ValueError("is a network, which goes into `grid: {network: ...}`")
    read = {name: grid for name, grid in grids.items() if grid}
    if sheet is not None and not read:
        raise ValueError(f"has no sheet {sheet!r}.{hint(sheet, grids)}")
    tables = {}
    for name, grid in read.items():
        with suppress(NoRowsError):
            tables[name] = _from_grid(grid, block)
    # A sheet of notes may hold a date, but not one on row after row.
    tables = {name: table for name, table in tables.items() if len(table.lines) > 1} or tables
    if len(tables) > 1:
        raise ValueError(f"has several sheets with data; set `sheet` to one of: {listing(map(repr, tables), 24)}")
    if not tables:
        raise NoRowsError
    return tables.popitem()[1]
