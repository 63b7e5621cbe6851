"""Reading a network, from a file or by name, as a pandapower net."""

import copy
import inspect
import logging
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandapower as pp

from cosim.errors import hint
from models.grid.matpower import read_matpower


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
            return copy.deepcopy(source)
        if isinstance(source, Path):
            return _from_file(source)
        if isinstance(source, Mapping) and list(source) == ["pandapower"]:
            return _from_pandapower(str(source["pandapower"]))
        if isinstance(source, Mapping) and list(source) == ["simbench"]:
            return _from_simbench(str(source["simbench"]))
    raise ValueError(f"is {source!r}; a network is a file, {{pandapower: NAME}} or {{simbench: CODE}}")


def _from_file(path: Path) -> Any:
    readers = {".json": pp.from_json, ".xlsx": pp.from_excel, ".m": read_matpower, ".mat": read_matpower}
    if path.suffix.lower() not in readers:
        raise ValueError(f"{path.name}: a network file ends in {', '.join(readers)}")
    try:
        net = readers[path.suffix.lower()](str(path))
    except Exception as error:
        raise ValueError(f"{path.name} cannot be read as a network: {error}") from error
    if not isinstance(net, pp.pandapowerNet):
        raise ValueError(f"{path.name} does not hold a pandapower network")
    return net


def _from_pandapower(name: str) -> Any:
    import pandapower.networks

    makers = {
        key: function
        for key, function in inspect.getmembers(pandapower.networks, inspect.isfunction)
        if function.__module__.startswith("pandapower.networks") and not key.startswith("_")
    }
    if name not in makers:
        raise ValueError(f"pandapower has no network {name!r}.{hint(name, makers, 3)}")
    try:
        return makers[name]()
    except TypeError as error:
        raise ValueError(f"pandapower's {name} needs arguments; save the network as JSON and name the file") from error


def _from_simbench(code: str) -> Any:
    try:
        import simbench
    except ImportError as error:
        raise ValueError("needs the `simbench` extra: pip install 'microgrid-cosim[simbench]'") from error
    codes = simbench.collect_all_simbench_codes()
    if code not in codes:
        raise ValueError(f"SimBench has no grid {code!r}.{hint(code, codes, 3)}")
    return simbench.get_simbench_net(code)
