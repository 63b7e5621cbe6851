"""A pandapower net's loads, generators, stores and tap controllers as the entries of devices."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from cosim.errors import listing
from cosim.grid import OwnDevice
from cosim.parameters import Context
from cosim.series.series import Constant, Series
from models.grid.as_devices import Groups, load_entry, plant_entry, store_entry
from models.grid.own_elements import LOADS, OwnElement, own_elements
from models.grid.profiles import Profiles, is_profile

_TAP_CONTROLLERS = ("DiscreteTapControl", "ContinuousTapControl")


def take_devices(net: Any, groups: Groups, by_phase: bool, context: Context) -> dict[str, OwnDevice]:
    """Takes them out of `net`, and notes what stays at its saved value although it has a profile or a controller."""
    profiles, devices, constant, dependent = Profiles(net, context), {}, [], []
    taken: dict[str, list[int]] = {}
    for element in own_elements(net):
        takes = groups.takes(element.name)
        if takes and _depends_on_voltage(net, element):
            dependent.append(element.name)
        elif takes:
            taken.setdefault(element.table, []).append(element.index)
            for name, entry in _entries(net, element, profiles, groups, by_phase):
                devices[name] = groups.device(element.name, entry | {"bus": element.bus})
        elif profiles.has(element.table, element.index):
            constant.append(element.name)
    for table, indices in taken.items():  # a `gen` goes on holding its voltage
        net[table].loc[indices, "p_mw" if table == "gen" else "in_service"] = 0.0 if table == "gen" else False
    idle = [c for c in net.get("controllers", ()) if not (is_profile(c) or _take_tap(net, c, groups, devices, context))]
    groups.check_all_found()
    if constant:
        context.notes.append(
            f"has profiles that are left out, so {listing(constant, 3)} run at their rated power day and night; "
            "`as_devices` makes them devices that follow their profiles"
        )
    if dependent:
        context.notes.append(
            f"has {listing(dependent, 3)}, whose power depends on the voltage; "
            "`as_devices` leaves these in the network, at their saved values"
        )
    if idle:
        kinds = dict.fromkeys(controller["class"] for controller in idle)
        advice = (
            "; `as_devices` runs the tap controllers" if kinds.keys() & _TAP_CONTROLLERS and not groups.wanted else ""
        )
        context.notes.append(
            f"has pandapower controllers, which are not run ({listing(kinds)}): "
            f"taps and setpoints stay as they were saved{advice}"
        )
    return devices


def _depends_on_voltage(net: Any, element: OwnElement) -> bool:
    rows = net[element.table]
    if element.table == "load":
        shares = (rows.at[element.index, column] for column in rows.columns if column.startswith("const_"))
        return any(shares) and net.user_pf_options.get("voltage_depend_loads", True)
    return element.table == "xward" or (element.table == "ward" and any(rows.loc[element.index, ["pz_mw", "qz_mvar"]]))


def _entries(
    net: Any, element: OwnElement, profiles: Profiles, groups: Groups, by_phase: bool
) -> Iterator[tuple[str, dict[str, Any]]]:
    """An element that draws unevenly on several phases is a device on each."""
    row, sign = net[element.table].loc[element.index], -1000 if element.table.endswith("gen") else 1000
    connections = list(element.connections()) if by_phase else [(None, element.kva)]
    for phase, kva in connections:
        own = (profiles.series(element.table, element.index, variable) for variable in ("p_mw", "q_mvar"))
        p_kw, q_kvar = (
            Constant(value) if series is None else series.scaled(sign)
            for series, value in zip(own, (kva.real, kva.imag), strict=True)
        )
        if element.table in LOADS:
            entry = load_entry(p_kw, q_kvar)
        elif element.table == "storage":
            entry = _store(row, p_kw, q_kvar, groups.changes(element.name))
        else:
            rating_kva = np.nan if element.table == "gen" else _number(row, "sn_mva") * 1000 / len(connections)
            entry = plant_entry(_kind_of_plant(row), p_kw, q_kvar, rating_kva)
        yield element.name + (f":{phase}" if len(connections) > 1 else ""), entry | {"phase": phase}


def _kind_of_plant(row: Any) -> str:
    words = f"{row.get('type')} {row.get('profile')}".lower()
    return "pv" if "pv" in words else "wind" if "wind" in words or "wp" in words else "renewable"


def _store(row: Any, p_kw: Series, q_kvar: Series, changes: Mapping[str, Any]) -> dict[str, Any]:
    """One that rests is a battery. One with a power of its own follows that, unless the scenario says otherwise."""
    capacity_mwh = _number(row, "max_e_mwh")
    powers_mw = np.abs([_number(row, key) for key in ("max_p_mw", "min_p_mw", "p_mw")])
    most_mw = np.fmax.reduce(powers_mw) or _number(row, "sn_mva")
    rests = not any((*p_kw.bounds(), *q_kvar.bounds())) and isinstance(p_kw, Constant) and capacity_mwh > 0 < most_mw
    if changes.get("kind", "battery" if rests else None) != "battery":
        return store_entry(p_kw, q_kvar)
    efficiency = _number(row, "efficiency_percent")  # SimBench writes a share there
    numbers = {
        "capacity_kwh": capacity_mwh * 1000,
        "max_kw": most_mw * 1000,
        "inverter_kva": _number(row, "sn_mva") * 1000,
        "soc": _number(row, "soc_percent") / 100,
        "soc_min": _number(row, "min_e_mwh") / (capacity_mwh or np.nan),
        "efficiency": efficiency / 100 if efficiency > 1 else efficiency,
        "self_discharge_per_h": _number(row, "self-discharge_percent_per_day") / 2400,
    }
    return {"kind": "battery"} | {key: float(value) for key, value in numbers.items() if np.isfinite(value)}


def _number(row: Any, column: str) -> float:
    value = row.get(column)
    return float(value) if isinstance(value, int | float | np.number) else np.nan


def _take_tap(
    net: Any, controller: Mapping[str, Any], groups: Groups, devices: dict[str, OwnDevice], context: Context
) -> bool:
    """Whether the controller has become tap changers."""
    table, side = controller.get("element", controller.get("trafotable")), controller.get("side")
    if controller["class"] not in _TAP_CONTROLLERS or table not in ("trafo", "trafo3w") or side not in ("lv", "mv"):
        return False
    indices = np.atleast_1d(controller.get("element_index", controller.get("tid"))).tolist()
    names = [f"tap_changer:{index}" if table == "trafo" else f"tap_changer:{table}:{index}" for index in indices]
    if not set(indices) <= set(net[table].index) or not all([*map(groups.takes, names)]):
        return False
    if controller["class"] == "ContinuousTapControl":
        half_step = net[table].tap_step_percent[indices].abs().to_numpy(float) / 200 + controller.get("tol", 1e-3)
        band = (np.array(controller["vm_set_pu"]) - half_step, np.array(controller["vm_set_pu"]) + half_step)
        context.notes.append(f"has a ContinuousTapControl, which moves in whole steps as {listing(names, 3)}")
    else:
        band = (controller["vm_lower_pu"], controller["vm_upper_pu"])
    lows, highs = (np.broadcast_to(np.array(limit, dtype=float), len(indices)).tolist() for limit in band)
    for name, index, low, high in zip(names, indices, lows, highs, strict=True):
        entry = {"kind": "tap_changer", "trafo": f"{table}:{index}", "band_pu": (low, high)}
        devices[name] = groups.device(name, entry | {"bus": int(net[table].at[index, f"{side}_bus"])})
    return True
