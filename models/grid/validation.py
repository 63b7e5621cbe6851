"""Limits on a network file, and the faults in its tables that pandapower would pass over or report obscurely."""

import math
from numbers import Real
from typing import Any

import pandas as pd

from cosim.files.source_text import check_size

MOST_BYTES = 200_000_000
# pandapower keeps arrays as long as the highest index.
_HIGHEST_BUS = 100_000_000

_NEEDED = {
    "bus": "vn_kv",
    "line": "from_bus to_bus length_km r_ohm_per_km x_ohm_per_km c_nf_per_km parallel",
    "trafo": "hv_bus lv_bus sn_mva vn_hv_kv vn_lv_kv vk_percent vkr_percent pfe_kw i0_percent parallel",
    "trafo3w": "hv_bus mv_bus lv_bus",
    "impedance": "from_bus to_bus",
    "switch": "bus element et closed",
    "ext_grid": "bus vm_pu",
    "gen": "bus p_mw vm_pu scaling",
    **dict.fromkeys(("load", "sgen", "storage"), "bus p_mw q_mvar scaling"),
    **dict.fromkeys(("shunt", "ward", "xward", "motor", "asymmetric_load", "asymmetric_sgen"), "bus"),
}
_SWITCHED = {"b": "bus", "l": "line", "t": "trafo", "t3": "trafo3w"}


def check_unpacked_size(size_bytes: int) -> None:
    check_size(size_bytes, MOST_BYTES, "a network file, unpacked")


def check_bus_numbers(numbers: Any) -> None:
    if len(numbers) and not 0 <= numbers.min() <= numbers.max() <= _HIGHEST_BUS:
        span = f"{numbers.min():.0f} to {numbers.max():.0f}"
        raise ValueError(f"its buses are numbered from {span}; numbers must lie between 0 and {_HIGHEST_BUS:,}")


def check_tables(net: Any) -> None:
    """Every element in service has its values, and every element is at a bus that exists."""
    check_bus_numbers(net.bus.index)
    for name in ("f_hz", "sn_mva"):
        if not (isinstance(net[name], Real) and 0 < float(net[name]) < math.inf):
            raise ValueError(f"its {name} is {net[name]!r}; it must be a number above 0")
    for name, needed in _NEEDED.items():
        table = net[name]
        if table.empty:
            continue
        for index in table.index[table.index.duplicated()]:
            raise ValueError(f"two rows of its {name} table have the index {index}")
        for column in needed.split() + ([] if name == "switch" else ["in_service"]):
            if column not in table:
                raise ValueError(f"its {name} table has no column {column}")
            for index in table.index[table[column].isna() & table.get("in_service", True)]:
                raise ValueError(f"{name} {index} has no {column}")
            if column.endswith("bus"):
                _check_exist(name, table[column], net, "bus")
    for letter, target in _SWITCHED.items() if len(net.switch) else ():
        _check_exist("switch", net.switch.element[net.switch.et == letter], net, target)


def _check_exist(name: str, column: pd.Series, net: Any, target: str) -> None:
    for index, value in column[~column.isin(net[target].index)].items():
        raise ValueError(f"{name} {index} has the {column.name} {value}, and there is no such {target}")
