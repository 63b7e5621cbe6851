"""The files that a case reads. They decide whether a stored outcome still holds, and they go along to a cluster."""

import ast
import hashlib
import itertools
import json
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cosim.cases.case import Case
from cosim.errors import InputError
from cosim.grid import Grid
from cosim.loading import kinds
from cosim.parameters import Context
from cosim.scenario.overrides import apply_overrides
from cosim.scenario.problems import Problems
from cosim.scenario.source import read_file
from cosim.version import __version__

_MORE_REQUIREMENTS = re.compile(r"^\s*(?:-[rc]|--requirement|--constraint)[\s=]*(\S+)", re.MULTILINE)


@dataclass(frozen=True)
class Inputs:
    fingerprint: str
    """The same for cases that give the same numbers."""
    files: dict[Path, str]
    """The digest of each, by its absolute path. The scenario's own file is not among them."""
    absolute: dict[str, tuple[Path, str]]
    """Each dotted key whose value starts with an absolute path or is a link: the file, and the rest of the value."""


class InputFiles:
    """Finds every file that a value of the scenario names, and what such a file imports or includes in turn.

    It needs no kind of device or agent to be loaded, so it is quick, and it finds the files of any kind.
    """

    def __init__(self, scenario: Path) -> None:
        self._folder, self._written = scenario.resolve().parent, json.dumps(read_file(scenario)[0])
        self._digests: dict[Path, str] = {}
        self._needs: dict[tuple[Path, bool], list[Path]] = {}

    def of(self, case: Case) -> Inputs:
        data = json.loads(self._written)
        if isinstance(data, dict):
            apply_overrides(data, case.changes() | {"description": None}, Problems(""), "")
        found, absolute, texts = list[Path](), {}, dict(_texts(data, ""))
        for key, text in texts.items():
            section, _, name_of_key = key.rpartition(".")
            homes = dict.fromkeys([self._folder, self._folder / texts.get(f"{section}.cwd", "")])
            for name, home in itertools.product(_names_in(text), homes):
                path = home / os.path.expanduser(name)  # noqa: PTH111, as Path's raises for an unknown user
                if os.path.isfile(path):  # noqa: PTH113, as Path's raises for a text too long to be a name
                    path = Path(os.path.normpath(path))
                    # What a file includes lies beside the file itself, and not beside a link to it.
                    is_link = name == text and path.resolve() != path
                    found += self._with_needs(
                        path := path.resolve() if is_link else path, name_of_key == "requirements"
                    )
                    if is_link or name.startswith("~") or Path(name).is_absolute():
                        absolute[key] = (path, text[len(name) :])
            if ":" in text and (module := text.partition(":")[0]).replace(".", "").isidentifier():
                found += [
                    f for home in homes for own in _module_files(module, home) for f in self._with_needs(own, False)
                ]
        files = {path: self._digest(path) for path in found}
        described = json.dumps([__version__, data, list(files.values())])
        return Inputs(hashlib.sha256(described.encode()).hexdigest()[:24], files, absolute)

    def _with_needs(self, first: Path, is_requirements: bool) -> list[Path]:
        if (first, is_requirements) not in self._needs:
            files = [first]
            for file in files:
                needed = _requirements_in(file) if is_requirements else self._imports(file)
                files.extend(path for path in dict.fromkeys(needed) if path not in files)
            grid = kinds.find("ac", "grids", Grid, Context())  # type: ignore[type-abstract]
            self._needs[first, is_requirements] = files + grid.included_files(first)
        return self._needs[first, is_requirements]

    def _imports(self, file: Path) -> list[Path]:
        modules, homes = _imported_by(file) if file.suffix == ".py" else (), dict.fromkeys([file.parent, self._folder])
        return [path for module in modules for home in homes for path in _module_files(module, home)]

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


def _requirements_in(file: Path) -> list[Path]:
    """The files that a requirements file of pip includes."""
    names = _MORE_REQUIREMENTS.findall(file.read_text(encoding="utf-8", errors="replace"))
    return [path for name in names if (path := Path(os.path.normpath(file.parent / name))).is_file()]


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
