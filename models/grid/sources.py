"""Reading a network, from a file or by name, as a pandapower net."""

import copy
import inspect
import logging
import random
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any

import pandapower as pp

from cosim.errors import explain, hint
from cosim.files.source_text import check_size
from models.grid.matpower import read_m, read_mat
from models.grid.pandapower_files import read_json, read_xlsx
from models.grid.validation import MOST_BYTES

_READERS = {".json": read_json, ".xlsx": read_xlsx, ".m": read_m, ".mat": read_mat}
_MOST_KEPT_BYTES = 10_000_000


@contextmanager
def quietly() -> Iterator[None]:
    """pandapower logs advice on numba and on old formats, which a user of this package cannot act on."""
    logger = logging.getLogger("pandapower")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    finally:
        logger.setLevel(level)


def read_network(source: Any, notes: list[str]) -> Any:
    """A net that the caller may change. Warnings about it are added to `notes`."""
    with quietly():
        if isinstance(source, pp.pandapowerNet):
            return _of_object(source)
        if isinstance(source, Path):
            return read_file(source, notes)[0]
        if isinstance(source, Mapping) and list(source) == ["pandapower"]:
            return _of_object(_from_pandapower(str(source["pandapower"])))
        if isinstance(source, Mapping) and list(source) == ["simbench"]:
            return _of_object(_from_simbench(str(source["simbench"])))
    raise ValueError(f"is {source!r}; a network is a file, {{pandapower: NAME}} or {{simbench: CODE}}")


def _of_object(source: Any) -> Any:
    """A copy whose controllers are data, as those of a file are. Its profiles are shared, and never changed."""
    net = copy.copy(source)
    net.controller, profiles = source.controller.iloc[:0], net.pop("profiles", None)
    net = copy.deepcopy(net)
    running = source.controller.object[source.controller.in_service.astype(bool)]
    net["profiles"], net["controllers"] = profiles, [_as_data(controller) for controller in running]
    return net


def _as_data(thing: Any) -> dict[str, Any]:
    state = vars(thing) | {"class": type(thing).__name__}
    return state | {"data_source": _as_data(state["data_source"])} if state.get("data_source") is not None else state


def read_file(path: Path, notes: list[str]) -> tuple[Any, list[str]]:
    """The net, and a few phrases on how it was read."""
    suffix = path.suffix.lower()
    if suffix in (".p", ".pkl", ".pickle"):
        raise ValueError(f"{path.name} is a pickle, which can run code and is never opened; save it with to_json")
    if suffix not in _READERS:
        raise ValueError(f"{path.name}: a network file ends in {', '.join(_READERS)}, .dss")
    try:
        check_size(path.stat().st_size, MOST_BYTES, "a network file")
        with quietly():
            content = path.read_bytes()
            parse = _parsed if len(content) <= _MOST_KEPT_BYTES else _parsed.__wrapped__
            net, how, found = copy.deepcopy(parse(suffix, content))
    except RecursionError:
        raise ValueError(f"{path.name} cannot be read as a network: it is nested too deeply") from None
    except Exception as error:
        cause = error if isinstance(error, ValueError) else explain(error)
        raise ValueError(f"{path.name} cannot be read as a network: {cause}") from error
    notes += [f"{path.name} {note}" for note in found]
    return net, how


@lru_cache(maxsize=4)
def _parsed(suffix: str, content: bytes) -> tuple[Any, list[str], list[str]]:
    """Even a small net takes half a second to build, and each baseline, case and episode reads it again."""
    notes: list[str] = []
    return *_READERS[suffix](content, notes), notes


@lru_cache(maxsize=4)
def _from_pandapower(name: str) -> Any:
    import pandapower.networks

    makers = {
        key: function
        for key, function in inspect.getmembers(pandapower.networks, inspect.isfunction)
        if function.__module__.startswith("pandapower.networks") and not key.startswith(("_", "get_"))
    }
    if name not in makers:
        raise ValueError(f"pandapower has no network {name!r}.{hint(name, makers, 3)}")
    # The Kerber networks draw their cable types at random, and must be the same in every run.
    users_state = random.getstate()
    random.seed(0)
    try:
        return makers[name]()
    except TypeError as error:
        raise ValueError(f"pandapower's {name} needs arguments; save the network as JSON and name the file") from error
    finally:
        random.setstate(users_state)


@lru_cache(maxsize=1)
def _from_simbench(code: str) -> Any:
    try:
        import simbench
    except ImportError as error:
        raise ValueError('needs the `simbench` extra: pip install ".[simbench]"') from error
    codes = simbench.collect_all_simbench_codes()
    if code not in codes:
        raise ValueError(f"SimBench has no grid {code!r}.{hint(code, codes, 3)}")
    return simbench.get_simbench_net(code)
