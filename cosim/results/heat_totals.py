"""The KPIs of heat: where it came from, and what the heat that is left in tanks and buildings is worth."""

from collections.abc import Mapping

import numpy as np

from cosim.capability import Traits
from cosim.clock import Array
from cosim.results.journal import JournalTable
from cosim.scenario.scenario import Scenario, traits_of

OF_HEAT = {
    "unserved_heat_kwh": "Heat that loads did not get",
    "dumped_heat_kwh": "Heat that was fed into a circuit, and that nothing took",
    "discomfort_kh": "The buildings' distance from their bands, summed over time",
    "heat_from_pumps_kwh": "Given by heat pumps and heating rods",
    "heat_from_boilers_kwh": "Given by boilers",
    "heat_from_cogeneration_kwh": "Given by generators and biogas plants",
    "heat_from_others_kwh": "Given by users' models, and by heat loads below zero",
    "cold_kwh": "Given to the circuits that cool buildings",
    "seasonal_cop": "The heat and cold from heat pumps, rods and chillers, over their electricity",
    "boiler_fuel_kwh": "Burnt by boilers",
    "stored_heat_change_kwh": "The heat or cold that tanks and buildings hold at the end, less at the start",
}
_BY_SOURCE = {"pump": "pumps", "boiler": "boilers", "cogeneration": "cogeneration", "any": "others"}


class HeatTotals:
    """Sums for each device on a circuit. A scenario without one has none of these KPIs."""

    def __init__(self, scenario: Scenario) -> None:
        self._devices = {d.name: d for fleet in scenario.fleets if fleet[0].balancing_steps for d in fleet}
        self._traits = dict(zip(self._devices, traits_of(list(self._devices.values())), strict=True))
        self._sums: dict[str, dict[str, Array]] = {}
        self._states: dict[str, tuple[Array, Array]] = {}
        """The first and the latest."""
        self._names: dict[str, list[str]] = {}

    def add(self, table: JournalTable, hours: Array, columns: Mapping[str, Array]) -> None:
        """Take in rows of a table. Each column has a row for each step, and a column for each name."""
        if not table.names or table.names[0] not in self._devices:
            return
        self._names.setdefault(table.id, list(table.names))
        if table.states:
            if (heat := self._traits[table.names[0]].heat) and heat.state and heat.state in columns:
                values = columns[heat.state]
                self._states[table.id] = (self._states.get(table.id, [values[0].copy()])[0], values[-1].copy())
            return
        parts = {key: columns[key] for key in ("fuel_kwh", "discomfort_kh") if key in columns}
        for key in ("p_kw", "unserved_heat_kw", "dumped_heat_kw"):
            if key in columns:
                parts[key] = columns[key] * hours[:, None]
        if "dumped_heat_kw" in columns:
            parts["fed_kw"] = np.maximum(-columns["heat_kw"], 0) * hours[:, None]
        sums = self._sums.setdefault(table.id, {})
        for key, part in parts.items():
            # Row by row, so that the rounding does not depend on how the rows are cut into chunks.
            sums[key] = np.add.reduce(np.vstack([sums.get(key, 0 * part[0]), part]), axis=0)

    def outcome(self, electricity_per_kwh: float) -> tuple[dict[str, float], float]:
        """The KPIs, and the worth of the heat that tanks and buildings have gained."""
        if not self._devices:
            return {}, 0.0
        kpis, pumped_kwh, pumps_kwh = dict.fromkeys(OF_HEAT, 0.0), 0.0, 0.0
        cooling = {device.cooling_circuit for device in self._devices.values()} - {None}
        for table, sums in sorted(self._sums.items()):
            for kpi, key in (("unserved_heat_kwh", "unserved_heat_kw"), ("dumped_heat_kwh", "dumped_heat_kw")):
                kpis[kpi] += float(np.sum(sums.get(key, 0)))
            devices = [self._devices[name] for name in self._names[table]]
            role = heat.role if (heat := self._traits[devices[0].name].heat) else "any"
            kpis["discomfort_kh"] += float(np.sum(sums.get("discomfort_kh", 0))) * (role == "building")
            kpis["boiler_fuel_kwh"] += float(np.sum(sums.get("fuel_kwh", 0))) * (role == "boiler")
            if role != "store" and "fed_kw" in sums:
                cools = np.array([device.circuit in cooling for device in devices])
                kpis["cold_kwh"] += float(sums["fed_kw"][cools].sum())
                kpis[f"heat_from_{_BY_SOURCE.get(role, 'others')}_kwh"] += float(sums["fed_kw"][~cools].sum())
            if role == "pump":
                pumped_kwh, pumps_kwh = pumped_kwh + float(sums["fed_kw"].sum()), pumps_kwh + float(sums["p_kw"].sum())
        kpis["seasonal_cop"] = pumped_kwh / pumps_kwh if pumps_kwh else np.nan
        kpis["stored_heat_change_kwh"], worth = self._gained(electricity_per_kwh)
        return kpis, worth

    def _gained(self, electricity_per_kwh: float) -> tuple[float, float]:
        prices: dict[str | None, float] = {}
        for device in self._devices.values() if self._states else ():
            if (price := _price_of_heat(self._traits[device.name], electricity_per_kwh)) is not None:
                prices[device.circuit] = min(prices.get(device.circuit, price), price)
        gained_kwh = worth = 0.0
        for table, (first, last) in sorted(self._states.items()):
            for name, before, after in zip(self._names[table], first.tolist(), last.tolist(), strict=True):
                device, heat = self._devices[name], self._traits[name].heat
                assert heat is not None
                low, high = heat.useful
                kwh = (min(max(after, low), high) - min(max(before, low), high)) * heat.kwh_per_unit
                circuit = device.circuit if heat.kwh_per_unit >= 0 else device.cooling_circuit
                gained_kwh, worth = gained_kwh + kwh, worth + kwh * prices.get(circuit, 0.0)
        return gained_kwh, worth


def _price_of_heat(traits: Traits, electricity_per_kwh: float) -> float | None:
    """What a kWh from a heat pump or a boiler costs on average. None for other devices."""
    if traits.heat is None or traits.is_absent or traits.heat.role not in ("pump", "boiler"):
        return None
    return electricity_per_kwh / traits.heat.heat_per_kwh if traits.heat.role == "pump" else traits.heat.cost_per_kwh
