"""The modules that a user's file imports from its own folder."""

import importlib
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

_ADDED: list[str] = []
_IMPORTED: dict[str, tuple[Path, Path, int | None]] = {}
"""Each such module's folder, its file, and when that was changed."""


@contextmanager
def importing_from(folder: Path) -> Iterator[None]:
    """Let imports find the folder's modules, after the installed ones.

    Python imports a name once. A notebook runs one study after another, so a module is forgotten when it has been
    edited, or when this folder has its own of that name.
    """
    _put_on_path(str(folder))
    if any(_is_outdated(name, folder) for name in _IMPORTED):
        for name in _IMPORTED:
            sys.modules.pop(name, None)
        _IMPORTED.clear()
    importlib.invalidate_caches()
    before = set(sys.modules)
    try:
        yield
    finally:
        for name in sys.modules.keys() - before:
            file = getattr(sys.modules[name], "__file__", None)
            if file and any(Path(file).is_relative_to(place) for place in _places(name, folder)):
                _IMPORTED[name] = (folder, Path(file), _changed_ns(Path(file)))


def _put_on_path(folder: str) -> None:
    """Behind the installed packages, and before the folders of earlier studies."""
    if folder in sys.path and folder not in _ADDED:
        return
    earlier = [added for added in _ADDED if added != folder]
    sys.path[:] = [*(entry for entry in sys.path if entry not in _ADDED), folder, *earlier]
    _ADDED[:] = [folder, *earlier]


def _is_outdated(name: str, folder: Path) -> bool:
    home, file, changed_ns = _IMPORTED[name]
    return _changed_ns(file) != changed_ns or (home != folder and any(map(Path.exists, _places(name, folder))))


def _places(name: str, folder: Path) -> list[Path]:
    """Where in the folder a module of this name would be. Our own packages are never a neighbour."""
    top = name.partition(".")[0]
    return [] if top in ("cosim", "models", "agents") else [folder / top, folder / f"{top}.py"]


def _changed_ns(file: Path) -> int | None:
    return file.stat().st_mtime_ns if file.exists() else None
