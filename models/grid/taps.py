"""The taps of a pandapower net's transformers, and the network with them at other positions."""

import copy
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from cosim.plant import Tap
from models.grid.network import Branches, Network
from models.grid.sources import quietly

_RANGE = ("tap_min", "tap_max", "tap_neutral")
_STEP = ("tap_step_percent", "tap_step_degree", "id_characteristic_table")
_TWO_PORT = ("y_ff", "y_ft", "y_tf", "y_tt", "shift_rad")


def taps_of(net: Any) -> dict[int, Tap]:
    """pandapower ignores the position of a tap without a `tap_changer_type`, as SimBench's are: it starts neutral."""
    taps = {}
    for element, table, index in _transformers(net):
        row = net[table].loc[index]
        lowest, highest, neutral = numbers = row.reindex(_RANGE).astype(float).to_numpy()
        side, kind, rise = str(row.get("tap_side")), row.get("tap_changer_type"), _rise(net, row)
        if np.isfinite([*numbers, rise]).all() and lowest < highest and side in ("hv", "mv", "lv"):
            start = row.tap_pos if isinstance(kind, str) and np.isfinite(row.tap_pos) else neutral
            raising = int(np.sign(round(rise, 9))) * (-1 if side == "hv" else 1)
            bus = int(row.mv_bus if side == "mv" else row.lv_bus)
            taps[element] = Tap(element, bus, int(lowest), int(highest), round(start), raising)
    return taps


def _rise(net: Any, row: Any) -> float:
    """How much a step up adds to the voltage of its winding: 0 if it only shifts the phase, NaN if it does nothing."""
    percent, degree, curve = row.reindex(_STEP).astype("Float64").to_numpy(float, na_value=np.nan)
    if str(row.get("tap_dependency_table")) == "True" and "trafo_characteristic_table" in net:
        table = net.trafo_characteristic_table
        ratios = table[table.id_characteristic == curve].sort_values("step").voltage_ratio.to_numpy(float)
        return float(ratios[-1] - ratios[0]) if len(ratios) else np.nan
    if str(row.get("tap_changer_type")) == "Ideal":
        return 0.0 if np.nan_to_num([percent, degree]).any() else np.nan
    return float((percent or np.nan) * np.cos(np.deg2rad(np.nan_to_num(degree))))


def move_tap(net: Any, element: int, position: int) -> None:
    position_in_table = element - len(net.line)
    table = net.trafo if position_in_table < len(net.trafo) else net.trafo3w
    index = table.index[position_in_table - (0 if table is net.trafo else len(net.trafo))]
    table.loc[index, "tap_pos"] = position
    kinds = table.reindex(columns=["tap_changer_type"]).tap_changer_type.astype(object)
    table["tap_changer_type"] = kinds.mask(kinds.isna() & (table.index == index), "Ratio")


class Retapping:
    """pandapower builds the branches once for each position, with all transformers at it."""

    def __init__(self, model: Any, build: Callable[[Any], Mapping[str, Branches]]) -> None:
        """`build` gives the fields of the `Network` that a tap changes."""
        self.model, self._build = model, build
        self._built: dict[int, Mapping[str, Branches]] = {}

    def applied(self, network: Network, taps: Mapping[int, int]) -> Network:
        changed: dict[str, Any] = {}
        for element, position in taps.items():
            rows = network.branches.elements == element
            for name, moved in self._at(position, network.taps).items():
                own = changed.get(name, getattr(network, name))
                columns: dict[str, Any] = {y: np.where(rows, getattr(moved, y), getattr(own, y)) for y in _TWO_PORT}
                changed[name] = replace(own, **columns)
        return replace(network, **changed)

    def _at(self, position: int, taps: Mapping[int, Tap]) -> Mapping[str, Branches]:
        if position not in self._built:
            with quietly():
                model = copy.deepcopy(self.model)
                for tap in taps.values():
                    move_tap(model, tap.element, min(max(position, tap.lowest), tap.highest))
                self._built[position] = self._build(model)
        return self._built[position]


def _transformers(net: Any) -> Iterator[tuple[int, str, int]]:
    rows = [(table, index) for table in ("trafo", "trafo3w") for index in net[table].index]
    return ((len(net.line) + number, table, index) for number, (table, index) in enumerate(rows))
