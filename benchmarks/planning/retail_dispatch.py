"""A year of a load, PV and a battery in quarter-hours, planned daily, against the retail-rate dispatch of NREL's SAM.

Both know the coming 24 hours exactly, and our plan's tail sees the load and PV of 12 more. SAM's battery does not age
here, and ours has its ratings and the round-trip efficiency that it reached. SAM's own calculator gives both bills.
"""

import json
import tempfile
import time
from pathlib import Path

import numpy as np
from PySAM import Battery, BatteryTools, Utilityrate5, UtilityRateTools

import cosim
from benchmarks.harness import Comparison
from cosim.scenario.loader import load

# SAM's year has 365 days, begins on a Monday and keeps one clock.
YEAR = {"start": "2018-01-01", "duration": "365d", "step": "15min"}
DEVICES = {
    "site": {"kind": "load", "demand_kw": {"profile": "business", "scale": 600}},
    "roof": {"kind": "pv", "available_kw": {"profile": "pv", "scale": 400}},
}
WEEKDAY, WEEKEND = [[0] * 8 + [1] * 8 + [2] * 5 + [0] * 3] * 12, [[0] * 24] * 12
TARIFF = {
    "energyratestructure": [[{"rate": rate, "sell": 0.04}] for rate in (0.1, 0.15, 0.25)],
    "demandratestructure": [[{"rate": rate}] for rate in (0, 0, 10)],
    "flatdemandstructure": [[{"rate": 15}]],
    "flatdemandmonths": [0] * 12,
    "dgrules": "Net Billing Instantaneous",
    **{f"{kind}weekdayschedule": WEEKDAY for kind in ("energy", "demand")},
    **{f"{kind}weekendschedule": WEEKEND for kind in ("energy", "demand")},
}
SOC_MIN, SOC_MAX, SOC = 0.1, 0.95, 0.5


def sams_rates() -> dict:
    return UtilityRateTools.URDBv8_to_ElectricityRates(json.loads(json.dumps(TARIFF))) | {"rate_escalation": [0]}


def sams_bill(import_kw: np.ndarray) -> float:
    model = Utilityrate5.new()
    model.ElectricityRates.assign(sams_rates())
    model.Lifetime.assign({"analysis_period": 1, "inflation_rate": 0, "system_use_lifetime_output": 0})
    model.SystemOutput.assign({"gen": (-import_kw).tolist(), "degradation": [0]})
    model.Load.assign({"load": [0] * len(import_kw), "load_escalation": [0]})
    model.execute()
    return model.Outputs.utility_bill_w_sys_year1


def sams_battery(load_kw: np.ndarray, pv_kw: np.ndarray) -> Battery.Battery:
    model = Battery.default("CustomGenerationBatteryCommercial")
    BatteryTools.battery_model_sizing(model, 200, 600, 500)
    model.Lifetime.assign({"analysis_period": 1, "system_use_lifetime_output": 0})
    model.BatterySystem.batt_replacement_option = 0
    cell = {"batt_minimum_SOC": SOC_MIN * 100, "batt_maximum_SOC": SOC_MAX * 100, "batt_initial_SOC": SOC * 100}
    unaged = [[depth, cycles, 100] for depth in (20, 80) for cycles in (0, 5000, 10000)]
    model.BatteryCell.assign(cell | {"batt_calendar_choice": 0, "batt_lifetime_matrix": unaged})
    model.BatteryCell.batt_room_temperature_celsius = [25] * len(load_kw)
    dispatch = {"batt_dispatch_choice": 4, "batt_dispatch_auto_can_gridcharge": 1, "batt_cycle_cost_choice": 1}
    model.BatteryDispatch.assign(
        dispatch | {"batt_cycle_cost": [0], "batt_dispatch_charge_only_system_exceeds_load": 0}
    )
    model.ElectricityRates.assign(sams_rates())
    model.Load.assign({"load": load_kw.tolist(), "crit_load": [0] * len(load_kw)})
    model.SystemOutput.gen = pv_kw.tolist()
    model.GridLimits.grid_curtailment = [1e38] * len(load_kw)
    return model


def measure() -> Comparison:
    site = load({"time": YEAR, "devices": DEVICES})
    edges = site.clock.edges(900, 0, 35040)
    load_kw, pv_kw = site.series("site", "demand_kw").means(edges), site.series("roof", "available_kw").means(edges)
    peer = sams_battery(load_kw, pv_kw)
    start = time.process_time()
    peer.execute()
    peer_s, given_kw, ratings = time.process_time() - start, np.array(peer.Outputs.batt_power), peer.BatterySystem
    round_trip = given_kw.clip(0).sum() / -given_kw.clip(max=0).sum()

    store = {"kind": "battery", "capacity_kwh": ratings.batt_computed_bank_capacity, "efficiency": round_trip**0.5}
    store |= {"max_charge_kw": ratings.batt_power_charge_max_kwac, "soc": SOC, "soc_min": SOC_MIN, "soc_max": SOC_MAX}
    store |= {"max_discharge_kw": ratings.batt_power_discharge_max_kwac}
    with tempfile.TemporaryDirectory() as folder:
        (tariff := Path(folder, "rate.json")).write_text(json.dumps(TARIFF), encoding="utf-8")
        scenario = {"time": YEAR, "market": {"tariff": str(tariff)}, "devices": DEVICES | {"store": store}}
        start = time.process_time()
        result = cosim.run(
            scenario | {"agents": {"ems": {"kind": "economic_mpc", "horizon": "24h", "replan": "24h"}}}, fast=True
        )
        ours_s = time.process_time() - start

    ours, sams = sams_bill(result.series("grid", "p_kw").to_numpy()), sams_bill(load_kw - pv_kw - given_kw)
    np.testing.assert_allclose(result.bill["total"].sum(), ours, atol=0.01, rtol=0)
    what = (
        f"a year, billed {ours:,.0f} against SAM's {sams:,.0f}, and {sams_bill(load_kw - pv_kw):,.0f} without a battery"
    )
    assert ours <= sams, what
    return Comparison("retail_dispatch", what, "SAM", ours_s, peer_s, target=0.5)


if __name__ == "__main__":
    print(measure())
