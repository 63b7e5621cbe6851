"""With a horizon as long as the run, the plant's cost is the optimum of a program written here, on SciPy's solver."""

import os

import numpy as np
import pytest
from random_sites import START, Draw
from scipy.optimize import Bounds, LinearConstraint, milp

import cosim

SEEDS = range(int(os.environ.get("COSIM_RANDOM_SITES", 8)))
KINDS = [
    "load",
    "pv",
    "battery",
    "battery",
    "ev",
    "shiftable_load",
    "generator",
    "generator",
    "water_tower",
    "biogas_plant",
]


class Optimum:
    """Hourly. A row is a dict from column to factor, and `draw` holds each hour's, with its constant under None."""

    def __init__(self, site, hours):
        self.hours, self.columns, self.rows = range(hours), [], []
        self.draw = [{None: 0.0} for _ in self.hours]
        for device in site["devices"].values():
            getattr(self, device["kind"])(device)
        buy, sell = (site["market"][key]["values"] for key in ("buy_per_kwh", "sell_per_kwh"))
        for k in self.hours:
            self.column(0, site["grid"]["max_import_kw"], buy[k], k, -1)
            self.column(0, np.inf, -sell[k], k, 1)
            constant = self.draw[k].pop(None)
            self.rows.append((self.draw[k], -constant, -constant))

    def column(self, low, high, cost=0.0, hour=None, draws=0.0, whole=False):
        self.columns.append((low, high, cost, whole))
        if hour is not None:
            self.draw[hour][len(self.columns) - 1] = draws
        return len(self.columns) - 1

    def cost(self):
        low, high, cost, whole = np.array(self.columns, dtype=float).T
        matrix = np.array([[row.get(i, 0) for i in range(len(low))] for row, *_ in self.rows])
        rows = LinearConstraint(matrix, *np.array([bounds for _, *bounds in self.rows]).T)
        return milp(cost, constraints=rows, bounds=Bounds(low, high), integrality=whole, options={"mip_rel_gap": 0}).fun

    def load(self, load):
        for k, kw in enumerate(load["demand_kw"]["values"]):
            self.draw[k][None] += kw
            self.column(0, load.get("curtail_max", 0) * kw, load.get("curtail_cost_per_kwh", 0), k, -1)

    def pv(self, pv):
        for k, kw in enumerate(pv["available_kw"]["values"]):
            self.column(pv["control"] == "none", 1, 0, k, -kw, whole=pv["control"] == "switch")

    def battery(self, store):
        so_far, kwh, size, eta = {}, store["soc"] * store["capacity_kwh"], store["capacity_kwh"], store["efficiency"]
        for k in self.hours:
            up, down, charging = (
                self.column(0, np.inf, 0, k, 1),
                self.column(0, np.inf, 0, k, -1),
                self.column(0, 1, whole=True),
            )
            self.rows.append(({up: 1, charging: -store["max_kw"]}, -np.inf, 0))
            self.rows.append(({down: 1, charging: store["max_kw"]}, -np.inf, store["max_kw"]))
            so_far = so_far | {up: eta, down: -1 / eta}
            self.rows.append((so_far, -kwh, size - kwh))
        self.rows.append((so_far, store.get("final_soc", 0) * size - kwh, np.inf))

    def ev(self, car):
        (stay,), size = car["sessions"], car["capacity_kwh"]
        arrive, leave = (int((np.datetime64(stay[key]) - START).astype(int)) // 60 for key in ("arrive", "leave"))
        charged = {self.column(0, car["max_kw"], 0, k, 1): 1 for k in range(arrive, leave)}
        self.rows.append((charged, (stay["target_soc"] - stay["soc"]) * size, (1 - stay["soc"]) * size))

    def shiftable_load(self, load):
        (opens, closes), needed = (int(time[:2]) for time in load["window"]), int(load["run_for"][:-3]) // 60
        length = needed if load["contiguous"] else 1
        starts = {self.column(0, 1, whole=True): k for k in range(opens, closes - length + 1)}
        self.rows.append((dict.fromkeys(starts, length), needed, needed))
        for column, first in starts.items():
            for k in range(first, first + length):
                self.draw[k][column] = load["power_kw"]

    def generator(self, unit):
        on = [self.column(0, 0), *(self.column(0, 1, unit["cost_per_h"], whole=True) for _ in self.hours)]
        for k in self.hours:
            kw, before, now = self.column(0, np.inf, unit["cost_per_kwh"], k, -1), on[k], on[k + 1]
            self.rows += [({kw: 1, now: -unit["max_kw"]}, -np.inf, 0), ({kw: 1, now: -unit["min_kw"]}, 0, np.inf)]
            self.rows.append(({self.column(0, 1, unit["start_cost"]): 1, now: -1, before: 1}, 0, np.inf))
            for after in on[k + 2 : k + 3]:
                low, high = -np.inf if unit["min_down"] == "0s" else -1, np.inf if unit["min_up"] == "0s" else 0
                self.rows.append(({now: 1, before: -1, after: -1}, low, high))

    def water_tower(self, tower):
        m3_per_kwh = 3600 * tower["efficiency"] / 9.81 / tower["head_m"]
        pumped = [self.column(0, tower["pump_kw"], 0, k, 1) for k in self.hours]
        self.tank(tower, pumped, m3_per_kwh, -np.cumsum(tower["demand_m3_per_h"]["values"]))

    def biogas_plant(self, plant):
        burnt = [self.column(0, plant["max_kw"], 0, k, -1) for k in self.hours]
        m3_per_kwh = 1 / plant["efficiency"] / plant["lhv_kwh_per_m3"]
        self.tank(plant, burnt, -m3_per_kwh, np.cumsum(plant["inflow_m3_per_h"]["values"]))

    def tank(self, tank, columns, m3_per_kwh, flowed_m3):
        for k, m3 in enumerate(tank["volume_m3"] + flowed_m3):
            self.rows.append((dict.fromkeys(columns[: k + 1], m3_per_kwh), tank["min_m3"] - m3, tank["max_m3"] - m3))


@pytest.mark.parametrize("seed", SEEDS)
def test_the_cost_is_the_optimum(seed):
    draw = Draw(30_000 + seed, grain=60)
    site = draw.scenario(KINDS)
    site["grid"]["max_import_kw"] = max(cosim.run(site).kpis["peak_import_kw"], 0) + 0.01
    planner = {"kind": draw.pick("economic_mpc", "gems", "islanded_mpc"), "replan": draw.pick("1h", "never")}
    result = cosim.run(site | {"agents": {"ems": planner | {"horizon": "24h"}}})
    assert result.kpis["cost"] == pytest.approx(Optimum(site, draw.hours).cost(), abs=2e-3)
