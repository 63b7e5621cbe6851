"""The KPIs, summed from the records as they come, so that they hold for a partial run too."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from cosim.billing.cash_flow import CashFlow
from cosim.clock import HOUR, Array
from cosim.results.device_totals import DeviceTotals, holds_device_steps
from cosim.results.heat_totals import OF_HEAT, HeatTotals
from cosim.results.journal import JournalTable
from cosim.results.periods import Periods
from cosim.results.shortfalls import Shortfalls
from cosim.scenario.investment import capacities_kwh
from cosim.scenario.scenario import Scenario

MEANINGS = {
    "adjusted_cost": "The cost, less the worth of what stores have gained, plus the price of discomfort and misses",
    "cost": "Realised: the bill, plus the costs of generators, wear, curtailment and unserved load",
    "demand_cost": "The part of the bill that is charged on each month's peaks",
    "capital_cost": "The annuities and the upkeep of the investments, for the length of the run",
    "total_cost": "The adjusted cost plus the capital cost",
    "co2_kg": "Emitted for imports, and by generators and boilers",
    "stored_change_kwh": "What batteries, water towers and gas stores hold at the end, less at the start",
    "missed_kwh": "What cars left without, daily duties that were not run, and the lifting of undelivered water",
    "import_kwh": "Drawn from the main grid",
    "export_kwh": "Fed into the main grid",
    "peak_import_kw": "Highest import in a step of the grid",
    "exchange_rms_kw": "RMS of the exchange with the main grid, counting switching inside a step",
    "load_kwh": "Served to loads, the network's own included",
    "peak_load_kw": "Highest total load in a step of the grid",
    "unserved_kwh": "Load shed against its will",
    "curtailed_kwh": "Renewable energy not used",
    "losses_kwh": "Lost in lines and transformers",
    "vm_min_pu": "Lowest voltage in the power flows that converged",
    "vm_max_pu": "Highest voltage in them",
    "max_loading_percent": "Highest loading of a line or transformer in them",
    "balance_error_kwh": "Net import less all that is drawn and lost: about 0",
    "diverged_steps": "Steps with a power flow that has no solution",
    "fallbacks": "Solves that failed or ran out of time",
    "messages": "Sent between agents, counted for each receiver, lost ones included",
    "messages_lost": "Those that were lost by chance, in a link outage, or when the rounds ran out",
}
OF_DEVICES = {
    "renewable_share": "1, less the energy from generators and imports over the load served",
    "fuel_l": "Burnt by all devices",
    "generator_hours": "The running hours of all generators",
    "generator_starts": "The starts of all generators",
    "unserved_hours": "The time in which any load was shed against its will",
}
COUNTED = ("fallbacks", "messages", "messages_lost")
"""Events that agents count, and that belong to no row of the records."""
LEADING = ("adjusted_cost", "cost")
"""Every comparison begins with these."""
OF_INVESTMENTS = {
    "investment": "The outlay for all devices",
    "running_cost_per_year": "The adjusted cost, scaled from the run to a year, plus the upkeep",
    "payback_years": "The outlay beyond that of the first baseline or case, over what it saves in a year, undiscounted",
    "npc": "All costs over the project's life, less salvage, discounted to its start",
    "lcoe": "The net present cost over the discounted load served",
    "irr": "The discount rate at which the project costs as much as the first baseline",
    "discounted_payback_years": "Until the discounted savings against the first baseline cover the further outlay",
}
OF_AGENTS = {
    "max_unbalance_percent": "Highest ratio of the negative- to the positive-sequence voltage at a bus",
    "peak_exchange_kva": "Highest apparent power at the grid connection in a step of the grid",
    "reserve_short_kwh": "The spinning reserve that islands lacked, summed over time",
    "plan_error_kw": "RMS distance of the exchange, without losses, from the plan at the top of the hierarchy",
    "plan_deviation_kw2h": "Each microgrid's distance from its plan, squared and summed over time",
    "traded_kwh": "Passed between microgrids",
    "soc_prediction_error": "Median distance of the predicted state of charge from the exact one, at the horizon's end",
}
ALL_MEANINGS = MEANINGS | OF_DEVICES | OF_HEAT | OF_INVESTMENTS | OF_AGENTS
UNBALANCE = "max_unbalance_percent"
EXTREMES = {
    "peak_import_kw": ("p_kw", np.fmax, 0.0),
    "peak_load_kw": ("load_kw", np.fmax, 0.0),
    "vm_min_pu": ("vm_min_pu", np.fmin, np.nan),
    "vm_max_pu": ("vm_max_pu", np.fmax, np.nan),
    "max_loading_percent": ("max_loading_percent", np.fmax, np.nan),
}


class Totals:
    """Each table's steps are added one by one, so the sums do not depend on how the rows are cut into chunks."""

    def __init__(self, scenario: Scenario, shortfalls: Shortfalls) -> None:
        stated = scenario.market.stored_per_kwh
        self._stored_per_kwh = island_price_per_kwh(scenario) if stated is None else stated
        """None stands for the time-mean purchase price."""
        self._capital = scenario.capital
        self._devices = DeviceTotals(capacities_kwh(scenario))
        self._heat = HeatTotals(scenario)
        self.unserved = Periods()
        self._first_kwh: dict[str, float] = {}
        self._shortfalls, self._unserved_per_kwh = shortfalls, shortfalls.fixed_per_kwh
        self._extremes = {kpi: start for kpi, (_, _, start) in EXTREMES.items()}
        self._counts: dict[str, float] = {}
        self._sums: dict[tuple[str, str], float] = {}

    def count(self, kpi: str, amount: float) -> None:
        self._counts[kpi] = self._counts.get(kpi, 0.0) + amount

    def add(self, table: JournalTable, start: float, hours: Array, columns: Mapping[str, Array]) -> None:
        """Take in rows of a table, from `start` on. Each column has a row for each step, and a column for each name."""
        if table.kwh_per_unit:
            held_kwh = sum(np.nansum(columns[state] * each, axis=1) for state, each in table.kwh_per_unit.items())
            first_kwh, last_kwh = np.asarray(held_kwh)[[0, -1]].tolist()
            self._sums["stored_change_kwh", table.id] = last_kwh - self._first_kwh.setdefault(table.id, first_kwh)
        self._heat.add(table, hours, columns)
        if not is_summed(table):
            return
        if holds_device_steps(table):
            self._devices.add(table, hours, columns)
        for kpi, values in summands(table, hours[:, None], columns):
            steps = np.append(self._sums.get((kpi, table.id), 0.0), np.nansum(values, axis=1))
            self._sums[kpi, table.id] = float(np.cumsum(steps)[-1])
        self._add_shortfalls(table, start, columns)
        for kpi, (column, extreme, _) in EXTREMES.items() if table.role == "grid" else ():
            self._extremes[kpi] = float(extreme.reduce(columns[column].ravel(), initial=self._extremes[kpi]))
        if table.role == "grid" and (unbalance := columns.get(UNBALANCE)) is not None:
            known = self._extremes.get(UNBALANCE, np.nan)
            self._extremes[UNBALANCE] = float(np.fmax.reduce(unbalance.ravel(), initial=known))

    def _add_shortfalls(self, table: JournalTable, start: float, columns: Mapping[str, Array]) -> None:
        for kpi, values in self._shortfalls.costs(table, start, columns) if self._shortfalls.vary else ():
            key = (kpi, f"{table.id} shortfalls")
            self._sums[key] = float(np.cumsum(np.append(self._sums.get(key, 0.0), np.nansum(values, axis=1)))[-1])

    def outcome(self) -> tuple[dict[str, float], CashFlow | None]:
        """The KPIs so far, and the cash flow if the project has a life."""
        kpis = dict.fromkeys(MEANINGS, 0.0) | self._extremes
        for kpi, amount in (
            *sorted(self._counts.items()),
            *((key[0], part) for key, part in sorted(self._sums.items())),
        ):
            kpis[kpi] = kpis.get(kpi, 0.0) + amount
        hours = kpis.pop("_hours", 0.0)
        mean_per_kwh = kpis.pop("_price_hours", 0.0) / (hours or 1)
        kpis |= {
            "cost": kpis["cost"] + self._unserved_per_kwh * kpis["unserved_kwh"],
            "exchange_rms_kw": (kpis["exchange_rms_kw"] / hours) ** 0.5 if hours else 0.0,
            **{kpi: int(kpis[kpi]) for kpi in ("diverged_steps", *COUNTED)},
        }
        stored_per_kwh = mean_per_kwh if self._stored_per_kwh is None else self._stored_per_kwh
        of_heat, heat_gained = self._heat.outcome(stored_per_kwh)
        gained = kpis["stored_change_kwh"] * stored_per_kwh + heat_gained
        adjusted = kpis["cost"] - gained + self._unserved_per_kwh * kpis["missed_kwh"] + kpis.pop("_missed_cost", 0.0)
        kpis |= {"adjusted_cost": adjusted, "total_cost": adjusted}
        kpis |= self._of_devices(kpis["import_kwh"], kpis["load_kwh"]) | of_heat
        if self._capital is None:
            return kpis, None
        use = {measure: self._devices.by_device(measure) for measure in ("running_hours", "cycles")}
        of_investments, cash_flow = self._capital.appraise(adjusted, kpis["load_kwh"], hours, use)
        return kpis | of_investments, cash_flow

    def _of_devices(self, import_kwh: float, load_kwh: float) -> dict[str, float]:
        other_kwh = import_kwh + self._devices.sum("fed_in_kwh", "generator")
        return {
            "renewable_share": max(1 - other_kwh / load_kwh, 0.0) if load_kwh else 0.0,
            "fuel_l": self._devices.sum("fuel_l"),
            "generator_hours": self._devices.sum("running_hours", "generator"),
            "generator_starts": round(self._devices.sum("starts", "generator")),
            "unserved_hours": self.unserved.seconds / HOUR,
        }


def is_summed(table: JournalTable) -> bool:
    return not table.states and table.role not in ("agent", "bus", "branch", "member")


def island_price_per_kwh(scenario: Scenario) -> float | None:
    """A permanent island buys nothing. Its stores are worth what its cheapest generator asks at full load."""
    models = [device.model for device in scenario.devices.values() if scenario.grid.islanded]
    prices = [model.declare_traits().full_load_cost_per_kwh for model in models if model.role == "generator"]
    return min((price for price in prices if price is not None), default=None)


def summands(table: JournalTable, hours: Any, columns: Mapping[str, Any]) -> Iterator[tuple[str, Array]]:
    """What rows add to each KPI. The columns are arrays, or plain numbers."""
    for name in ("cost", "missed_kwh", "co2_kg"):
        if name in columns:
            yield name, columns[name]
    if table.premium_per_kwh is not None and "unserved_kw" in columns:
        yield "cost", columns["unserved_kw"] * table.premium_per_kwh * hours
    if "discomfort_cost" in columns:
        yield "_missed_cost", columns["discomfort_cost"]
    if table.role == "none":
        return
    p_kw = columns["p_kw"]
    drawn_kw = (p_kw + abs(p_kw)) / 2  # as quick for a plain number as for an array
    for kpi, column in (("unserved_kwh", "unserved_kw"), ("curtailed_kwh", "curtailed_kw")):
        if column in columns:
            yield kpi, columns[column] * hours
    if table.role != "grid":
        yield "balance_error_kwh", -p_kw * hours
        if table.role == "load":
            yield "load_kwh", drawn_kw * hours
        return
    if "reserve_short_kw" in columns:
        yield "reserve_short_kwh", columns["reserve_short_kw"] * hours
    if "demand_cost" in columns:
        yield "demand_cost", columns["demand_cost"]
    yield "import_kwh", drawn_kw * hours
    yield "export_kwh", (drawn_kw - p_kw) * hours
    yield "load_kwh", columns["own_load_kw"] * hours
    yield "losses_kwh", columns["losses_kw"] * hours
    yield "balance_error_kwh", (p_kw - columns["losses_kw"] - columns["own_kw"]) * hours
    yield "diverged_steps", columns["diverged"]
    yield "exchange_rms_kw", columns["rms_kw"] ** 2 * hours
    yield "_price_hours", columns["buy_per_kwh"] * hours
    yield "_hours", hours
