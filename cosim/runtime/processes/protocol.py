"""What passes between the main process and the process of a runner, and how it is packed."""

import io
import pickle
import struct
import sys
from functools import reduce
from pathlib import Path
from types import FunctionType
from typing import Any, NamedTuple

import cloudpickle

from cosim.loading import kinds

LENGTH = struct.Struct("!Q")
TOKEN_BYTES = 32


class PhaseCall(NamedTuple):
    """One call of a phase. The values on the ports stay packed in the main process, which only passes them on."""

    method: str
    time: int
    inputs: dict[str, list[bytes | None]]
    outputs: list[str]


class Reply(NamedTuple):
    entries: list[tuple[str, tuple[Any, ...]]]
    """What the runner has written to its journal since the last reply: each a method and its arguments."""
    next_time: int = 0
    ports: dict[str, bytes] = {}
    error: str | None = None
    traceback: str = ""


def framed(message: object) -> bytes:
    content = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
    return LENGTH.pack(len(content)) + content


def pack(value: object) -> bytes:
    """A pickle that may hold a user's classes. Those of a script or a notebook travel whole, so it never runs again."""
    with io.BytesIO() as buffer:
        _Packer(buffer).dump(value)
        return buffer.getvalue()


def unpacked(inputs: dict[str, list[bytes | None]]) -> dict[str, list[Any]]:
    return {port: [value and pickle.loads(value) for value in values] for port, values in inputs.items()}


class _Packer(cloudpickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        """What stands in a `file.py` has no name to import it by, so it goes as the file's path."""
        if isinstance(value, type | FunctionType) and "<" not in value.__qualname__:
            module = str(value.__module__)
            if module.startswith("_cosim_user_"):
                return _from_file, (module, sys.modules[module].__file__, value.__qualname__)
        return super().reducer_override(value)


def _from_file(module: str, file: str, name: str) -> Any:
    return reduce(getattr, name.split("."), sys.modules.get(module) or kinds.load_file(Path(file)))
