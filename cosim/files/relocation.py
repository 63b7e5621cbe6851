"""Absolute paths on a cluster's worker, which lays out the files of a case under a folder of its own."""

import os
from pathlib import Path

ROOT_VARIABLE = "COSIM_CASE_ROOT"


def inside(path: Path) -> str:
    """Where a file with this absolute path lies under that folder."""
    return path.relative_to(path.anchor).as_posix()


def relocated(path: Path) -> Path:
    """Where to find what one file of a case names in another. Only on a worker is that not `path` itself."""
    root = os.environ.get(ROOT_VARIABLE)
    return Path(root, inside(path)) if root and path.is_absolute() else path
