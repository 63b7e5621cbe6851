"""The lines of a script and of the files that it includes, in the order in which OpenDSS would run them."""

import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from cosim.files.relocation import relocated
from cosim.files.source_text import check_size, decode_source
from models.grid.opendss.engine import vocabulary
from models.grid.opendss.syntax import Parameter, filled, lines, named, parameters, spelt_out

_MOST_BYTES = 200_000_000
_MOST_LINES = 3_000_000
_DEEPEST = 50
_MAY_CHANGE_SCOPE = re.compile(r"""\s*["'(\[{]?[rcvs]\w*(?![\w.])""", re.IGNORECASE)
"""`Redirect`, `Compile`, `CD`, `Var`, `Set` and `Solve`, however they are abbreviated."""


class Scope(NamedTuple):
    """What the meaning of a line depends on."""

    folder: Path
    variables: Mapping[str, Parameter]


class ScriptLine(NamedTuple):
    place: str
    """Its file and number."""
    text: str
    scope: Scope


@dataclass
class _Reading:
    """One file, as it is read with certain values of the variables."""

    shown: str
    scope: Scope
    """At its end."""
    count: int
    """Its lines, with those of its includes."""
    entries: list["tuple[int, str, Scope] | _Reading"] = field(default_factory=list)

    def __iter__(self) -> Iterator[ScriptLine]:
        for entry in self.entries:
            yield from entry if isinstance(entry, _Reading) else [ScriptLine(f"{self.shown}:{entry[0]}", *entry[1:])]


class Includes:
    """Reads all files before any line is run. One that is included again is not read again, so the count is quick.

    Args:
        path: The feeder's main file.
        files: Gets each file that is found, also if a later line is refused.
    """

    def __init__(self, path: Path, files: dict[Path, None]) -> None:
        self._home, self._files, self._count = path.parent, files, 0
        self._lines: dict[Path, list[tuple[int, str]]] = {}
        self._readings: dict[tuple[Path, frozenset[tuple[str, Parameter]]], _Reading] = {}
        self._main = self._read([path], {}, path.name)

    def __iter__(self) -> Iterator[ScriptLine]:
        return iter(self._main)

    def file(self, name: str, folder: Path, suffix: str = "") -> Path:
        """An existing file that the script names, with or without `suffix`."""
        for path in (find(name, folder), find(name + suffix, folder)):
            if path.is_file():
                self._files[path] = None
                return path
        raise ValueError(f"there is no file {name} in {folder}")

    def _read(self, chain: list[Path], variables: Mapping[str, Parameter], place: str) -> _Reading:
        path = chain[-1]
        known = self._readings.get(key := (path, frozenset(variables.items())))
        shown = path.relative_to(self._home).as_posix() if path.is_relative_to(self._home) else path.name
        own = self._lines_of(path, shown)
        self._count += known.count if known else len(own)
        if self._count > _MOST_LINES:
            raise ValueError(f"{place}: with its includes the script has more than {_MOST_LINES:,} lines")
        if known:
            return known
        reading = _Reading(shown, Scope(path.parent, variables), len(own))
        for number, text in own:
            if _MAY_CHANGE_SCOPE.match(text):
                self._follow(text, number, reading, chain)
            else:
                reading.entries.append((number, text, reading.scope))
        self._readings[key] = reading
        return reading

    def _lines_of(self, path: Path, shown: str) -> list[tuple[int, str]]:
        if path not in self._lines:
            try:
                check_size(path.stat().st_size, _MOST_BYTES, "a script")
                self._lines[path] = list(lines(decode_source(path.read_bytes(), [], nul=" "), _MOST_LINES + 1))
            except (OSError, ValueError) as error:
                raise ValueError(f"{shown} cannot be read: {error}") from error
        return self._lines[path]

    def _follow(self, text: str, number: int, reading: _Reading, chain: list[Path]) -> None:
        place = f"{reading.shown}:{number}"
        try:
            verb, path = self._change_scope(text, number, reading)
            if path and (path in chain or len(chain) > _DEEPEST):
                raise ValueError(f"{path.name} includes itself")
        except ValueError as error:
            raise ValueError(f"{place}: {error}") from error
        if path:
            inner = self._read([*chain, path], reading.scope.variables, place)
            reading.entries.append(inner)
            reading.count += inner.count
            reading.scope = Scope(reading.scope.folder if verb == "redirect" else path.parent, inner.scope.variables)

    def _change_scope(self, text: str, number: int, reading: _Reading) -> tuple[str, Path | None]:
        """Gives the line's command, and the file to include if that is what it asks."""
        (first, *rest), (folder, variables) = parameters(text), reading.scope
        verb = "" if first.name else spelt_out(first.value, vocabulary()["command"], "command of OpenDSS")
        if verb == "var":
            for each in rest:
                variables = {**variables, each.name: filled(each, variables)}
        elif verb in ("redirect", "compile", "cd"):
            if not (name := filled(rest[0], variables).value if rest else ""):
                raise ValueError(f"`{verb}` needs a name")
            if verb != "cd":
                return verb, self.file(name, folder, ".dss")
            folder = find(name, folder)
        else:
            reading.entries.append((number, text, reading.scope))
            for option in named(rest if verb in ("set", "solve") else (), vocabulary()["option"], "option of OpenDSS"):
                if option.name == "datapath" and (path := find(filled(option, variables).value, folder)).is_dir():
                    folder = path
        reading.scope = Scope(folder, variables)
        return verb, None


def find(name: str, folder: Path) -> Path:
    """The path as Windows would find it, where most scripts are written: with backslashes, and in any case."""
    written, path = Path(name.strip().replace("\\", "/")), folder
    for part in relocated(written).parts:
        alike = path.iterdir() if path.is_dir() and not (path / part).exists() else ()
        path = next((entry for entry in alike if entry.name.lower() == part.lower()), path / part)
    plain = Path(os.path.normpath(path))
    return path.resolve() if path.exists() and plain.resolve() != path.resolve() else plain
