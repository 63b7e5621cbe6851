"""Rows of cells from delimited text and from workbooks, before anything is known of their meaning."""

import codecs
import csv
import datetime as dt
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cosim.clock import DAY, Indices
from cosim.series.tables.table import Cells, cells_of, check_size, matches_by_row, spread
from cosim.series.tables.times.dates import DATED, NUMERIC_TIME

SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


@dataclass
class Grid:
    """Rows of any length. Row `i` is `cells[offsets[i]:offsets[i + 1]]`, and stands on line `lines[i]`."""

    form: str
    cells: Cells
    offsets: Indices
    lines: Indices
    separator: str = ""

    @cached_property
    def widths(self) -> Indices:
        return np.diff(self.offsets)

    def row(self, index: int) -> list[str]:
        """Without the empty cells at its end."""
        cells = self.cells[self.offsets[index] : self.offsets[index + 1]].to_pylist()
        while cells and not cells[-1]:
            cells.pop()
        return cells

    def column(self, index: int, rows: Indices) -> Cells:
        return self.cells.take(pa.array(self.offsets[rows] + index, mask=self.widths[rows] <= index)).fill_null("")


def _grid(form: str, rows: pa.Array, lines: Indices, separator: str = "") -> Grid:
    offsets = rows.offsets.to_numpy().astype(np.intp)
    check_size(rows=len(rows), columns=int(np.diff(offsets).max(initial=0)))
    cells = rows.values
    if not pc.all(pc.string_is_ascii(cells), min_count=0).as_py():
        cells = pc.replace_substring(pc.utf8_normalize(cells, "NFKC"), "\ufeff", "")
    return Grid(form, pc.utf8_trim_whitespace(cells), offsets, lines, separator)


def _packed(rows: Iterable[list[str]]) -> pa.Array:
    """A batch at a time, since a row takes ten times the memory in Python."""
    rows, kind = iter(rows), pa.list_(pa.string())
    batches, count = [pa.array([], kind)], 0
    while batch := list(itertools.islice(rows, 500)):
        check_size(rows=(count := count + len(batch)), columns=max(map(len, batch)))
        batches.append(pa.array(batch, kind))
    return pa.concat_arrays(batches)


def text_grid(content: bytes) -> Grid:
    text, encoding = _decode(content)
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a\0")
    if "\0" in text:
        raise ValueError("is neither text, nor an xlsx or Parquet file")
    check_size(rows=text.count("\n"), columns=1)
    lines = pc.split_pattern(cells_of([text]), "\n").values
    try:
        separator = _separator(lines)
        check_size(rows=len(lines), columns=pc.max(pc.count_substring(lines, separator)).as_py())
        if separator == " ":
            text = _spaces_to_tabs(text)
            lines = pc.split_pattern(cells_of([text]), "\n").values
        rows, numbers = _split(text, lines, separator.replace(" ", "\t"))
    except csv.Error as error:
        raise ValueError(f"is not a table: {error}. A quotation mark may be left open") from None
    return _grid(f"{encoding} text, separated by {SEPARATORS.get(separator, separator)}", rows, numbers, separator)


def _decode(content: bytes) -> tuple[str, str]:
    encoding = next((name for mark, name in _MARKS.items() if content.startswith(mark)), "utf-8")
    head = content[:2000]
    if encoding == "utf-8" and 4 * head.count(0) > len(head):
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        return content.decode(encoding).lstrip("\ufeff"), encoding
    except UnicodeDecodeError:
        encoding = _code_page(content) if encoding == "utf-8" else encoding
        return content.removeprefix(codecs.BOM_UTF8).decode(encoding, errors="replace"), encoding


def _code_page(content: bytes) -> str:
    """Only names depend on it. A few accents say too little to tell the Latin pages apart: take the commonest."""
    from charset_normalizer import from_bytes

    telling = b"\n".join(itertools.islice((line for line in io.BytesIO(content) if not line.isascii()), 200))[:20_000]
    if not re.search(rb"[\x80-\xff]{3}|(?:[\x81-\x9f].){2}", telling):
        return "cp1252"
    best = from_bytes(
        telling, cp_isolation=["cp1252", "cp1250", "cp1251", "cp1253", "cp932", "gb18030", "cp949"]
    ).best()
    return best.encoding if best else "cp1252"


def _separator(lines: Cells) -> str:
    """The one that a `sep=` line names, else the one that most often sets a time apart."""
    if stated := re.fullmatch(r'"?sep=([^\w"])"?[,;\t]*', lines[0].as_py(), re.IGNORECASE):
        return stated[1]
    filled = lines.filter(pc.not_equal(lines, ""))
    sample = [line[:20_000] for line in filled.take(spread(len(filled))).to_pylist()]

    def score(separator: str) -> int:
        rows = (next(csv.reader([line], delimiter=separator, skipinitialspace=True)) for line in sample)
        parted = [[cell.strip() for cell in row] for row in rows if len(row) > 1]
        return sum(bool(found.any()) for found in matches_by_row(parted, f"{DATED}|{NUMERIC_TIME}"))

    scores = {separator: score(separator) for separator in "\t;|,"}
    best = max(scores, key=scores.__getitem__)
    return best if scores[best] else " "


def _spaces_to_tabs(text: str) -> str:
    """A unit in brackets stays with its name, and AM or PM with its time."""
    trimmed = re.sub(r"(?m)^ +", "", text)
    return re.sub(r'("[^"\n]*")|[ \t]++(?![(\[]|[AaPp][Mm]\b)', lambda found: found[1] or "\t", trimmed)


def _split(text: str, lines: Cells, separator: str) -> tuple[pa.Array, Indices]:
    if '"' not in text:
        return pc.split_pattern(lines, separator), np.arange(len(lines)) + 1
    # A comment may hold a lone quotation mark, and Excel keeps a cell as text by writing ="0123".
    plain = (re.sub(r'="([^"]*)"', r'"\1"', line) if '="' in line else line for line in io.StringIO(text))
    quoted = (line.replace('"', "") if line.startswith("#") else line for line in plain)
    reader, numbers = csv.reader(quoted, delimiter=separator, skipinitialspace=True), []

    def rows() -> Iterator[list[str]]:
        for row in reader:
            numbers.append(reader.line_num)
            yield row

    return _packed(rows()), np.array(numbers, dtype=np.intp)


def workbook_grids(path: Path, wanted: str | None) -> dict[str, Grid | None]:
    """Every sheet by name. Only the `wanted` one is read, or else each visible one."""
    import openpyxl

    grids: dict[str, Grid | None] = {}
    with path.open("rb") as stream, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles, which do not matter here
        check_size(sum(member.file_size for member in zipfile.ZipFile(stream).infolist()))
        for sheet in openpyxl.load_workbook(stream, read_only=True, data_only=True).worksheets:
            grids[sheet.title] = None
            if sheet.sheet_state == "visible" if wanted is None else wanted.casefold() == sheet.title.casefold():
                sheet.reset_dimensions()  # some writers state them wrongly
                rows = _packed([_spelt(value) for value in row] for row in sheet.values)
                grids[sheet.title] = _grid(f"workbook, sheet {sheet.title!r}", rows, np.arange(len(rows)) + 1)
    return grids


def _spelt(value: object) -> str:
    """A typed cell as text that reads in one way only."""
    if isinstance(value, float):
        text = repr(value)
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
