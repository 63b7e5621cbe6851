"""Pickles that another process can read, also where they hold a user's classes."""

import io
import sys
from functools import reduce
from pathlib import Path
from types import FunctionType
from typing import Any

import cloudpickle

from cosim.loading import kinds


def pack(value: object) -> bytes:
    """A pickle that may hold a user's classes. Those of a script or a notebook travel whole, so it never runs again."""
    with io.BytesIO() as buffer:
        Packer(buffer).dump(value)
        return buffer.getvalue()


class Packer(cloudpickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        """What stands in a `file.py` has no name to import it by, so it goes as the file's path."""
        if isinstance(value, type | FunctionType) and "<" not in value.__qualname__:
            module = str(value.__module__)
            if module.startswith("_cosim_user_"):
                return _from_file, (module, sys.modules[module].__file__, value.__qualname__)
        return super().reducer_override(value)


def _from_file(module: str, file: str, name: str) -> Any:
    return reduce(getattr, name.split("."), sys.modules.get(module) or kinds.load_file(Path(file)))
