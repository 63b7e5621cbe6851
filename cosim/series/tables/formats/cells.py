"""Rows of cells from delimited text, before anything is known of their meaning."""

import codecs
import csv
import io
import itertools
import re
import unicodedata
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cosim.clock import Indices
from cosim.series.tables.table import Cells, cells_of, check_size, matches_by_row, sample_rows
from cosim.series.tables.times.dates import DATED, NUMERIC_TIME

SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_MARKS = {"utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)}


@dataclass
class CellGrid:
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

    def take(self, rows: Indices) -> "CellGrid":
        taken = pa.LargeListArray.from_arrays(self.offsets, self.cells).take(rows)
        return CellGrid(self.form, taken.flatten(), taken.offsets.to_numpy(), self.lines[rows], self.separator)


def _from_lists(form: str, rows: pa.Array, lines: Indices, separator: str = "") -> CellGrid:
    offsets = rows.offsets.to_numpy().astype(np.intp)
    check_size(rows=len(rows), columns=int(np.diff(offsets).max(initial=0)))
    cells = rows.values
    if pc.any(wide := pc.invert(pc.string_is_ascii(cells))).as_py():
        # Not Arrow's own `utf8_normalize`, which in many releases leaves "ä" as two characters.
        found = pc.dictionary_encode(cells.filter(wide))
        texts = list(map(_normalised, found.dictionary.to_pylist()))
        cells = pc.replace_with_mask(cells, wide, pa.array(texts, cells.type).take(found.indices))
    return CellGrid(form, pc.utf8_trim_whitespace(cells), offsets, lines, separator)


def _normalised(text: str) -> str:
    return unicodedata.normalize("NFKC", text).replace("\ufeff", "")


def grid_of(form: str, rows: Iterable[list[str]]) -> CellGrid:
    """A grid from rows of text. `form` is the kind of file, in words."""
    packed = _packed(rows)
    return _from_lists(form, packed, np.arange(len(packed)) + 1)


def _packed(rows: Iterable[list[str]]) -> pa.Array:
    """A batch at a time, since a row takes ten times the memory in Python."""
    rows, kind = iter(rows), pa.list_(pa.string())
    batches, count = [pa.array([], kind)], 0
    while batch := list(itertools.islice(rows, 500)):
        check_size(rows=(count := count + len(batch)), columns=max(map(len, batch)))
        batches.append(pa.array(batch, kind))
    return pa.concat_arrays(batches)


def text_grid(text: str, encoding: str) -> CellGrid:
    """A grid from delimited text, whose separator is found from its content."""
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a\0")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        if text[: text.index("\0")][:200].replace("\n", "").replace("\t", "").isprintable() and line > 1:
            raise ValueError(f"has a NUL byte on line {line}, as a logger leaves when its power fails; delete it")
        raise ValueError("has NUL bytes: it is binary, and neither a workbook, a Parquet file nor an archive")
    check_size(rows=text.count("\n"), columns=1)
    lines = pc.split_pattern(cells_of([text]), "\n").values
    try:
        separator = _separator(lines)
        check_size(rows=len(lines), columns=pc.max(pc.count_substring(lines, separator)).as_py())
        if separator == " " or (separator == "\t" and "\t\t" in text[:20_000]):
            text = _spaces_to_tabs(text) if separator == " " else _without_padding(text)
            lines = pc.split_pattern(cells_of([text]), "\n").values
        rows, numbers = _split(text, lines, separator.replace(" ", "\t"))
    except csv.Error as error:
        raise ValueError(f"is not a table: {error}. A quotation mark may be left open") from None
    form = f"{encoding} text, separated by {SEPARATORS.get(separator, separator)}"
    return _from_lists(form, rows, numbers, separator)


def decode(content: bytes) -> tuple[str, str]:
    """The text of a file, and the name of its encoding."""
    encoding = next((name for name, marks in _MARKS.items() if content.startswith(marks)), "utf-8")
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
    pages = ["cp1252", "cp1250", "cp1251", "cp1253", "cp932", "gb18030", "cp949"]
    best = from_bytes(telling, cp_isolation=pages).best()
    return best.encoding if best else "cp1252"


def _separator(lines: Cells) -> str:
    """The one that a `sep=` line names, else the one that most often sets a time apart."""
    if stated := re.fullmatch(r'"?sep=([^\w"])"?[,;\t]*', lines[0].as_py(), re.IGNORECASE):
        return stated[1]
    filled = lines.filter(pc.not_equal(lines, ""))
    sample = [line[:20_000] for line in filled.take(sample_rows(len(filled))).to_pylist()]

    def score(separator: str, pattern: str) -> int:
        rows = (next(csv.reader([line], delimiter=separator, skipinitialspace=True)) for line in sample)
        parted = [[_normalised(cell).strip() for cell in row] for row in rows if len(row) > 1]
        return sum(bool(found.any()) for found in matches_by_row(parted, pattern))

    # Rows without dates have a month or a time of day.
    scores = {mark: score(mark, f"{DATED}|{NUMERIC_TIME}") for mark in "\t;|,"}
    if 4 * max(scores.values()) < len(sample) and 4 * score(" ", f"{DATED}|{NUMERIC_TIME}") < 3 * len(sample):
        scores = {mark: scores[mark] + score(mark, r"\d\d?(?::\d\d.*)?") for mark in scores}
    best = max(scores, key=scores.__getitem__)
    return best if scores[best] else " "


def _spaces_to_tabs(text: str) -> str:
    """A unit in brackets stays with its name, and AM or PM with its time."""
    trimmed = re.sub(r"(?m)^ +", "", text)
    return re.sub(r'("[^"\n]*")|[ \t]++(?![(\[]|[AaPp][Mm]\b)', lambda found: found[1] or "\t", trimmed)


def _without_padding(text: str) -> str:
    """One tab between cells, if the header and the row below it line up on a screen, but not by their tabs."""

    def by_place(line: str) -> dict[int, str]:
        return {len(line[: cell.start()].expandtabs()): cell[0] for cell in re.finditer(r"[^\t]+", line[:2000])}

    for head, row in itertools.pairwise(text.split("\n", 100)[:100]):
        places, filled = [*by_place(head)], [[*map(bool, line.rstrip().split("\t"))] for line in (head, row)]
        if len(places) > 2 and places == [*by_place(row)] and filled[0] != filled[1]:
            rows = map(by_place, text.split("\n"))
            cells = ([row.get(at, "") for at in places] if row.keys() <= {*places} else row.values() for row in rows)
            return "\n".join("\t".join(row).rstrip() for row in cells)
    return text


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
