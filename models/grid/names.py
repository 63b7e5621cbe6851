"""What a pandapower net says of its buses and branches beside their physics: names, places and limits."""

import json
from typing import Any

import numpy as np

from cosim.clock import Array
from cosim.grid import Elements

RATED = {"line": ("from_bus", "to_bus"), "trafo": ("hv_bus", "lv_bus"), "trafo3w": ("hv_bus", "lv_bus")}


def connections(net: Any) -> list[int]:
    buses = [*net.ext_grid.bus[net.ext_grid.in_service], *net.gen.bus[net.gen.in_service & net.gen.slack]]
    return [net.bus.index.get_loc(bus) for bus in buses if net.bus.in_service.get(bus, False)]


def elements_of(net: Any) -> Elements:
    def pairs(rows: Any, first: str, second: str) -> list[tuple[int, int]]:
        return list(zip(*(net.bus.index.get_indexer(rows[end]).tolist() for end in (first, second)), strict=True))

    switches = net.switch[(net.switch.et == "b") & net.switch.closed]
    return Elements(
        buses=[f"bus:{index}" for index in net.bus.index],
        branches=[f"{table}:{index}" for table in RATED for index in net[table].index],
        labels=[_label(name) for table in ("bus", *RATED) for name in net[table]["name"]],
        ends=[pair for table, ends in RATED.items() for pair in pairs(net[table], *ends)],
        couplers=pairs(switches, "bus", "element")
        + pairs(net.impedance, "from_bus", "to_bus")
        + pairs(net.tcsc, "from_bus", "to_bus")
        + pairs(net.trafo3w, "hv_bus", "mv_bus"),
        connections=connections(net),
        places=_places(net),
        open=_open(net),
        lengths_km=net.line.length_km.fillna(0).tolist() + [0.0] * (len(net.trafo) + len(net.trafo3w)),
    )


def _open(net: Any) -> list[int]:
    switches = net.switch[~net.switch.closed]
    off = [
        ~net[table].in_service | net[table].index.isin(switches.element[switches.et == letter])
        for table, letter in zip(RATED, ("l", "t", "t3"), strict=True)
    ]
    return np.flatnonzero(np.concatenate(off)).tolist()


def _places(net: Any) -> list[tuple[float, float]] | None:
    try:
        points = np.array([json.loads(point)["coordinates"][:2] for point in net.bus.geo], dtype=float)
    except (AttributeError, TypeError, ValueError, KeyError):
        return None
    return [(x, y) for x, y in points.tolist()] if np.isfinite(points).all() else None


def _label(name: object) -> str:
    return "" if str(name) in ("None", "nan", "<NA>") else str(name)


def lookup(rows: Any) -> dict[int | str, list[int]]:
    found: dict[int | str, list[int]] = {}
    for position, (index, name) in enumerate(rows["name"].items()):
        found[int(index)] = [position]
        if _label(name):
            found.setdefault(_label(name), []).append(position)
    return found


def trafo_lookup(net: Any) -> dict[int | str, list[int]]:
    """Positions among the branches. A transformer with three windings goes by its name, or as `trafo3w:0`."""
    found: dict[int | str, list[int]] = {}
    for table, first in (("trafo", len(net.line)), ("trafo3w", len(net.line) + len(net.trafo))):
        for key, positions in lookup(net[table]).items():
            keys: list[int | str] = (
                [key] if isinstance(key, str) else [f"{table}:{key}", *([key] if table == "trafo" else [])]
            )
            for each in keys:
                found.setdefault(each, []).extend(first + position for position in positions)
    return found


def limits_of(net: Any) -> dict[str, Array]:
    """pandapower writes 0 and 2 pu, and 0%, for an element that has no limit."""

    def column(table: str, name: str, most: float) -> Array:
        values = net[table].get(name, np.nan) + np.zeros(len(net[table]))
        return np.array(values.where((values > 0) & (values < most)) if name in net[table] else values, dtype=float)

    return {
        "vm_min_pu": column("bus", "min_vm_pu", 2),
        "vm_max_pu": column("bus", "max_vm_pu", 2),
        "max_loading_percent": np.concatenate([column(table, "max_loading_percent", np.inf) for table in RATED]),
    }
