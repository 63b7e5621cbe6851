"""Calling a Python simulator of any version of mosaik's API, in this process or as the program of another."""

import asyncio
import inspect
import math
import pickle
import sys
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from json import JSONEncoder
from typing import Any

from mosaik_api_v3 import RemoteMosaikProxy, connection, get_wrapper
from mosaik_api_v3.connection import Channel, EndOfRequests

PROGRAM = (
    "import pickle, sys; sys.path[:], packed = pickle.load(sys.stdin.buffer); "
    "from cosim.runtime.foreign.local import serve; serve(packed)"
)


async def call(simulator: Any, method: str, arguments: Sequence[Any], keywords: Mapping[str, Any]) -> Any:
    function = getattr(simulator, method)
    if method == "init" and not _takes(function, "time_resolution"):
        keywords = {key: value for key, value in keywords.items() if key != "time_resolution"}
    is_plain = not inspect.isgeneratorfunction(function)
    answer = function(*arguments, **keywords) if is_plain else await get_wrapper(function)(*arguments, **keywords)
    if method == "init" and isinstance(answer, dict) and not _takes(simulator.step, "max_advance", 3):
        return answer | {"api_version": min(str(answer.get("api_version", 1)), "2.4")}
    return answer


def never_waits(simulator: type) -> bool:
    """A method that calls mosaik back is a generator."""
    methods = ("init", "create", "setup_done", "step", "get_data", "finalize")
    return not any(inspect.isgeneratorfunction(getattr(simulator, name, None)) for name in methods)


def plain(value: Any) -> Any:
    """What JSON has no form for: NumPy's numbers and arrays, and the dates and paths of a scenario."""
    return value.tolist() if hasattr(value, "tolist") else str(value)


def serve(packed: bytes) -> None:
    """With `--processes`: answer for the pickled class at the address on the command line."""
    connection._encoder = JSONEncoder(default=plain)
    with suppress(EndOfRequests, ConnectionError):
        asyncio.run(_answer(pickle.loads(packed)(), sys.argv[1]))


async def _answer(simulator: Any, address: str) -> None:
    host, _, port = address.rpartition(":")
    channel = Channel(*await asyncio.open_connection(host, int(port)))
    simulator.mosaik = RemoteMosaikProxy(channel)
    while (request := await channel.next_request()).content[0] != "stop":
        try:
            await request.set_result(await call(simulator, *request.content))
        except Exception as error:
            await request.set_exception(error)
    await call(simulator, "finalize", (), {})


def _takes(method: Callable[..., Any], keyword: str, place: float = math.inf) -> bool:
    """By its name, or as the parameter in this place."""
    parameters = inspect.signature(method).parameters.values()
    return len(parameters) >= place or any(each.name == keyword or each.kind is each.VAR_KEYWORD for each in parameters)
