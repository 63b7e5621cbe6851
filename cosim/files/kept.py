"""What was read from files, for a caller that loads one scenario many times."""

from collections.abc import Callable, Hashable
from pathlib import Path
from typing import Any, TypeVar

T = TypeVar("T")


class Kept:
    def __init__(self) -> None:
        self._read: dict[tuple[Path, Hashable], tuple[Hashable, Any]] = {}

    def read(self, path: Path, how: Hashable, work: Callable[[], T]) -> T:
        """The result of `work`, which depends on the file and on `how` alone. A changed file is read again."""
        status = path.stat()
        version = (status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
        if (path, how) not in self._read or self._read[path, how][0] != version:
            self._read[path, how] = version, work()
        return self._read[path, how][1]
