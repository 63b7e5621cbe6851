"""Writing a page about several runs, with its tables as CSV. Only files that such a page wrote are replaced."""

import csv
import io
import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from cosim.clock import Clock
from cosim.errors import InputError
from cosim.report.page import Section, render_page

_MANIFEST = ".cosim-files.json"
_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")


@dataclass(frozen=True)
class Page:
    title: str
    lead: Sequence[str]
    sections: Sequence[Section]
    data: Mapping[str, Sequence[Mapping[str, Any]]] = field(default_factory=dict)
    """Tidy rows at full precision, by the name of their CSV file."""
    clock: Clock | None = None


class Publication:
    """Make it before the work begins, so that a folder that cannot be used is refused at once."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        try:
            folder.mkdir(parents=True, exist_ok=True)
            manifest = folder / _MANIFEST
            self._ours = set(json.loads(manifest.read_bytes())) if manifest.exists() else set()
        except (OSError, ValueError) as error:
            raise InputError(f"{folder}: results cannot be written there: {error}") from error
        self.claim("report.html")

    def claim(self, name: str) -> Path:
        if (self.folder / name).exists() and name not in self._ours:
            raise InputError(f"{self.folder / name}: this would replace a file of yours; choose another --out")
        return self.folder / name

    def write(self, page: Page) -> Path:
        """Returns the report's path."""
        files = {"report.html": render_page(page.title, page.lead, page.sections, page.clock)}
        files |= {f"{name}.csv": as_csv(rows) for name, rows in page.data.items()}
        paths = {self.claim(name): text for name, text in files.items()}
        self._ours |= files.keys()
        (self.folder / _MANIFEST).write_text(json.dumps(sorted(self._ours)), encoding="utf-8")
        for path, text in paths.items():
            path.write_text(text, encoding="utf-8", newline="")
        return self.folder / "report.html"


def as_text_cell(value: Any) -> Any:
    """A spreadsheet would run a text that starts like a formula. An apostrophe keeps it text."""
    return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value


def as_csv(rows: Sequence[Mapping[str, Any]]) -> str:
    header, text = list(dict.fromkeys(key for row in rows for key in row)), io.StringIO()
    lines: list[Sequence[Any]] = [header, *([row.get(key) for key in header] for row in rows)]
    csv.writer(text).writerows([as_text_cell(cell) for cell in line] for line in lines)
    return text.getvalue()
