"""Plans for heat. Expected values are by hand, or from PyPSA."""

import math
from dataclasses import replace

import numpy as np
import pytest
from random_heat import BOILER, HOUSE, LOAD, PUMP, TANK, HeatDraw, on_circuit

import cosim
from agents.optimisation.program import Program
from agents.optimisation.solver import Solver
from agents.planning import Schedule
from agents.planning.dispatch import Dispatch
from agents.planning.inputs import PlanInputs, WholeSite
from agents.planning.planned_devices import PlannedDevices
from agents.planning.window import Sizes, Window
from benchmarks.heat import heat_week
from cosim.scenario.loader import load
from support import FEEDER, near, values

MPC = {"ems": {"kind": "economic_mpc"}}
CHEAP_THEN_DEAR = {"buy_per_kwh": [0.1, 0.4]}


def planned(devices, hours=2, agents=MPC, market=CHEAP_THEN_DEAR, **sections):
    return cosim.run(on_circuit(devices, hours, agents=agents, market=market, **sections), fast=True)


def test_a_week_with_every_kind_costs_what_pypsa_finds():
    """`python -m benchmarks.heat.heat_week` works the optimum out."""
    kpis = cosim.run(heat_week.site(), fast=True).kpis
    assert (kpis["cost"], kpis["discomfort_kh"], kpis["unserved_heat_kwh"]) == near((556.2181, 0, 0), 1e-3)


@pytest.mark.parametrize(
    "agents",
    [
        {"ems": {"kind": "economic_mpc", "devices": ["pump"]}},
        {"ems": {"kind": "economic_mpc", "devices": ["tank"]}},
        {"ems": {"kind": "economic_mpc", "horizon": "1h"}, "home": {"kind": "self_consumption", "parent": "ems"}},
        {"ems": {"kind": "gems"}, "area": {"kind": "lems", "parent": "ems", "step": "15min"}},
        {"ems": {"kind": "coordinator"}, "home": {"kind": "distributed_mpc", "parent": "ems"}},
        {"ems": {"kind": "islanded_mpc"}},
    ],
    ids=["the pump alone", "the tank alone", "above a rule", "gems", "distributed", "islanded"],
)
def test_a_planner_fills_the_tank_ahead_of_the_dear_hour(agents):
    market = {"buy_per_kwh": [0.1, 0.1, 0.4]} if agents["ems"].get("horizon") else {"buy_per_kwh": [0.4, 0.1, 0.4]}
    result = planned({"tap": LOAD, "pump": PUMP, "tank": TANK}, 3, agents, market)
    assert sum(values(result, "pump", "p_kw")) == near(6, 1e-2)
    assert agents["ems"].get("horizon") or values(result, "pump", "p_kw") == near([2, 4, 0], 1e-2)


def test_a_building_is_warm_when_its_band_rises():
    house = HOUSE | {"indoor_c": 19, "min_c": [18, 18, 20], "max_c": 22}
    result = planned({"house": house, "pump": PUMP}, 3, market={"buy_per_kwh": 0.3})
    assert (values(result, "house", "indoor_c")[2], result.kpis["discomfort_kh"]) == near((20, 0))


def test_a_limit_comes_before_comfort():
    result = planned({"house": HOUSE, "pump": PUMP}, 12, market={"buy_per_kwh": 0.3}, grid={"max_import_kw": 1})
    assert values(result, "pump", "p_kw") == near([1] * 12)
    assert values(result, "house", "indoor_c")[-1] == near(16 + 4 * math.exp(-0.6))


def test_a_building_is_warmed_ahead_of_a_weak_feeders_peak():
    home = {"kind": "load", "circuit": None, "bus": 2, "demand_kw": [0, 0, 25]}
    devices = {"house": HOUSE | {"loss_kw_per_k": 1.5, "capacity_kwh_per_k": 40}, "home": home}
    devices["pump"] = PUMP | {"max_kw": 20, "bus": 2}
    alone = planned({"home": home}, 3, {}, {}, grid={"network": FEEDER}).kpis["vm_min_pu"]
    grid = {"network": FEEDER, "vm_min_pu": alone - 1e-4}
    result = planned(devices, 3, {"ems": {"kind": "gems"}}, {"buy_per_kwh": 0.3}, grid=grid)
    assert values(result, "pump", "p_kw")[2] < 0.5 and result.kpis["discomfort_kh"] == near(0)


def test_no_heat_is_made_to_be_dumped_at_a_price_below_zero():
    result = planned({"tap": LOAD, "pump": PUMP}, market={"buy_per_kwh": [-0.1, 0.1], "sell_per_kwh": -0.2})
    assert values(result, "pump", "p_kw") == near([2, 2])
    assert values(result, "ems", "planned_exchange_kw") == near([2, 2])


def test_a_pump_with_a_minimum_runs_at_that_or_rests():
    result = planned({"tap": LOAD | {"demand_kw": 1.5}, "pump": PUMP | {"min_kw": 2}, "tank": TANK})
    assert values(result, "pump", "p_kw") == near([2, 0])


def test_a_pump_that_nobody_commands_counts_in_the_plan():
    """Its tank covers the first hour."""
    store = {"kind": "battery", "circuit": None, "capacity_kwh": 10, "max_kw": 5, "soc": 0, "efficiency": 1}
    agents = {"ems": {"kind": "economic_mpc", "devices": ["store"]}}
    result = planned({"tap": LOAD, "pump": PUMP, "tank": TANK | {"soc": 0.5}, "store": store}, agents=agents)
    assert values(result, "store", "p_kw") == near([2, -2])


def test_the_thermostat_holds_the_band_against_a_wrong_forecast():
    forecast = {"given": {"house.outdoor_c": 10}}
    result = planned({"house": HOUSE, "pump": PUMP}, market={"buy_per_kwh": 0.3}, forecast=forecast)
    assert values(result, "house", "indoor_c") == near([20] * 3)


def test_a_forecast_of_zero_degrees_has_an_error_too():
    class Reader(cosim.Agent):
        def control(self, seen):
            seen.record(spread=seen.forecast("house", "outdoor_c", "20d").std())

    agents = {"ems": {"kind": Reader, "step": "1h"}}
    site = {"house": HOUSE | {"outdoor_c": 0}, "pump": PUMP}
    result = planned(site, 200, agents, {}, forecast={"kind": "noisy", "error": 0.1})
    assert values(result, "ems", "spread")[0] == near(1, 0.15)


def test_each_member_heats_by_its_own_price():
    devices = {"tap": LOAD, "pump": PUMP, "tank": TANK}
    devices |= {f"{name}2": entry | {"circuit": "other"} for name, entry in devices.items()}
    members = {"a": {"devices": ["pump"]}, "b": {"devices": ["pump2"], "market": {"buy_per_kwh": [0.4, 0.1]}}}
    result = planned(devices, members=members)
    assert [values(result, name, "p_kw") for name in ("pump", "pump2")] == [near([4, 0]), near([2, 2])]


def test_in_an_outage_the_battery_goes_to_the_pump_and_the_boiler_gives_the_rest():
    store = {"kind": "battery", "circuit": None, "capacity_kwh": 3, "max_kw": 5, "soc": 1, "efficiency": 1}
    result = planned({"tap": LOAD, "pump": PUMP, "gas": BOILER, "store": store}, grid={"islanded": True})
    assert (result.kpis["heat_from_boilers_kwh"], result.kpis["unserved_heat_kwh"]) == near((3, 0))


class Heater(cosim.Model):
    def step(self, setpoint, hours):
        return {"p_kw": setpoint.get("p_kw", 1), "heat_kw": -2 * setpoint.get("p_kw", 1)}


class PlannedHeater(Heater):
    def plan(self, problem, device):
        power_kw = problem.variables(0, 6)
        return Schedule(power_kw, heat_kw=[-2 * kw for kw in power_kw])


def test_the_heat_of_a_users_model_is_planned_or_expected():
    assert values(planned({"tap": LOAD, "own": {"kind": PlannedHeater}, "tank": TANK}), "own", "p_kw") == near([6, 0])
    beside = planned({"tap": LOAD, "own": {"kind": Heater}, "tank": TANK, "pump": PUMP})
    assert values(beside, "pump", "p_kw") == near([8 / 3, 0])


def test_a_plan_chooses_the_size_of_a_pump_and_a_tank():
    """Filling 6 kWh ahead takes 2 kW more, costs 0.12 + 0.2, and saves 0.6."""
    scenario = load(on_circuit({"tap": LOAD, "pump": PUMP | {"max_kw": 10}, "tank": TANK}, market=CHEAP_THEN_DEAR))
    inputs, program = PlanInputs(WholeSite(scenario)), Program(1)
    shares = program.variables((2,), 0, 1)
    program.pay(np.array([10 * 0.1, 12 * 0.02]), shares)
    sizes = Sizes({("pump", "max_kw"): 0, ("tank", "capacity_kwh"): 1}, shares)
    window = replace(Window.ahead(inputs, 7200), sizes=sizes)
    Dispatch(window, PlannedDevices(inputs.site, inputs.outages), program=program)
    assert Solver().solve(program).values(shares) == near([0.4, 0.5])


@pytest.mark.parametrize("seed", [*range(8), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(8, 30))])
def test_the_plant_carries_out_a_plan_on_perfect_forecasts(seed):
    draw = HeatDraw(seed, 30)
    site = draw.scenario(("pv", "battery"))
    site["devices"] |= draw.circuits("biogas_chp", "dryer")
    site["devices"] |= {f"spare_{name}": BOILER | {"circuit": name, "max_heat_kw": 60} for name in "ab"}
    site["devices"] |= {f"tap_{name}": LOAD | {"circuit": name} for name in "ab"}
    site["agents"] = {"ems": {"kind": "economic_mpc", "replan": "never", "step": draw.pick("30min", "1h")}}
    kpis = cosim.run(site, fast=True).kpis
    assert (kpis["unserved_heat_kwh"], kpis["discomfort_kh"]) == near((0, 0))
    assert site["agents"]["ems"]["step"] == "1h" or kpis["plan_error_kw"] < 1e-4
