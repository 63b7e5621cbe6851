"""The files that a case reads. They decide whether a stored outcome still holds, and they go along to a cluster."""

import ast
import hashlib
import json
import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cosim.cases.case import Case
from cosim.errors import InputError
from cosim.scenario.overrides import apply_overrides
from cosim.scenario.problems import Problems
from cosim.scenario.source import read_file
from cosim.version import __version__


@dataclass(frozen=True)
class Inputs:
    fingerprint: str
    """The same for cases that give the same numbers."""
    files: dict[Path, str]
    """The digest of each, by its absolute path. The scenario's own file is not among them."""
    absolute: dict[str, tuple[Path, str]]
    """Each dotted key whose value starts with an absolute path: that path, and the rest of the value."""


class InputFiles:
    """Finds every file that a value of the scenario names, and the modules that such a file imports from beside it.

    It needs no kind to be loaded, so it is quick, and it finds the files of any kind.
    """

    def __init__(self, scenario: Path) -> None:
        self._folder, self._written = scenario.resolve().parent, json.dumps(read_file(scenario)[0])
        self._digests: dict[Path, str] = {}
        self._imports: dict[Path, list[Path]] = {}

    def of(self, case: Case) -> Inputs:
        data = json.loads(self._written)
        if isinstance(data, dict):
            apply_overrides(data, case.changes() | {"description": None}, Problems(""), "")
        found, absolute = [], {}
        for key, text in _texts(data, ""):
            for name in _names_in(text):
                path = self._folder / os.path.expanduser(name)  # noqa: PTH111, as Path's raises for an unknown user
                if os.path.isfile(path):  # noqa: PTH113, as Path's raises for a text too long to be a name
                    found.append(Path(os.path.normpath(path)))
                    if name.startswith("~") or Path(name).is_absolute():
                        absolute[key] = (found[-1], text[len(name) :])
            if ":" in text and (module := text.partition(":")[0]).replace(".", "").isidentifier():
                found += _module_files(module, self._folder)
        files = {path: self._digest(path) for path in self._with_imports(found)}
        described = json.dumps([__version__, data, list(files.values())])
        return Inputs(hashlib.sha256(described.encode()).hexdigest()[:24], files, absolute)

    def _with_imports(self, files: list[Path]) -> list[Path]:
        files = list(dict.fromkeys(files))
        for file in files:
            if file not in self._imports:
                modules = _imported_by(file) if file.suffix == ".py" else ()
                homes = dict.fromkeys([file.parent, self._folder])
                self._imports[file] = [f for module in modules for home in homes for f in _module_files(module, home)]
            files.extend(path for path in dict.fromkeys(self._imports[file]) if path not in files)
        return files

    def _digest(self, path: Path) -> str:
        if path not in self._digests:
            try:
                with path.open("rb") as file:
                    self._digests[path] = hashlib.file_digest(file, "sha256").hexdigest()
            except OSError as error:
                raise InputError(f"{path}: cannot be read: {error.strerror}") from error
        return self._digests[path]


def _texts(value: Any, key: str) -> Iterator[tuple[str, str]]:
    if isinstance(value, str):
        yield key.removeprefix("."), value
    elif isinstance(value, dict | list):
        for name, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _texts(item, f"{key}.{name}")


def _names_in(text: str) -> list[str]:
    """The text itself, the file of `file.py:Class`, and the relative words of a command."""
    words = [word.strip("'\"") for word in text.split()]
    relative = [word for word in words if not word.startswith("~") and not Path(word).is_absolute()]
    return list(dict.fromkeys([text, text.replace("\\", "/"), text.rpartition(":")[0], *relative]))


def _imported_by(file: Path) -> Iterator[str]:
    try:
        tree = ast.parse(file.read_bytes())
    except (SyntaxError, ValueError, OSError):
        return  # loading the scenario will tell
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            yield node.module


def _module_files(module: str, folder: Path) -> list[Path]:
    """A module in the folder, or the whole of its package."""
    top = module.partition(".")[0]
    return [*folder.glob(f"{top}.py"), *sorted(folder.glob(f"{top}/**/*.py"))] if top else []
