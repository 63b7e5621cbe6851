"""What passes between the main process and the process of a runner, and how it is packed."""

import pickle
import struct
from typing import Any, NamedTuple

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
    saved: Any = None
    refusal: str | None = None
    """Why its state cannot be saved or loaded."""


def framed(message: object) -> bytes:
    content = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
    return LENGTH.pack(len(content)) + content


def unpacked(inputs: dict[str, list[bytes | None]]) -> dict[str, list[Any]]:
    return {port: [value and pickle.loads(value) for value in values] for port, values in inputs.items()}
