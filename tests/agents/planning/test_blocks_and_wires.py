"""Kinds that planners have never heard of, and wires into what they plan. Expected values are by hand."""

import numpy as np
import pytest

import cosim
from agents.optimisation.terms import Terms
from agents.planning import Schedule
from agents.planning.block import Block, register
from agents.planning.schedule import CarrierFlow, Schedules
from models.battery import Battery
from support import near, run, values

HOURS = {"start": "2024-06-01", "duration": "3h", "step": "1h"}
TRUCK = """
    time: {start: 2024-06-01, duration: 3h, step: 1h}
    grid: {max_import_kw: 100}
    market: {buy_per_kwh: [0.1, 0.2, 0.3]}
    agents: {ems: {kind: economic_mpc}}
    devices:
      truck: {kind: ev, capacity_kwh: 400, max_kw: 100,
              sessions: [{arrive: 2024-06-01 00:00, leave: 2024-06-01 03:00, soc: 0.1, target_soc: 0.5}]}
"""


def planned(devices, planner="economic_mpc", **sections):
    agents = {"ems": {"kind": planner, "keep_plans": True}}
    market = {"buy_per_kwh": [0.1, 0.4, 0.3]}
    return cosim.run({"time": HOURS, "market": market, "devices": devices, "agents": agents} | sections)


class Heater(cosim.Model):
    cop: float

    def step(self, setpoint, hours):
        return {"p_kw": setpoint.get("p_kw", 0)}


class Radiator(cosim.Model):
    role = "none"
    circuit: str

    def step(self, setpoint, hours):
        return {}


def plan_heaters(program, heaters):
    power_kw = program.variables(heaters.shape, 0, 2)
    return Schedules(
        power_kw, flows=[CarrierFlow("heat_kw", ["house"] * len(heaters.devices), -power_kw * heaters.column("cop"))]
    )


def radiators_draw(radiators):
    return [
        CarrierFlow(
            "heat_kw", [model.circuit for model in radiators.batch.models], Terms(np.full(radiators.shape, 7.0))
        )
    ]


register(Heater, Block(plan_heaters))
register(Radiator, Block(expect_flows=radiators_draw))


def test_a_second_carrier_balances_at_its_own_nodes():
    """The house needs 7 kW of heat: 6 from the heat pump at its limit, and 1 from the rod. The shed has no source."""
    heaters = {"pump": {"kind": Heater, "cop": 3}, "rod": {"kind": Heater, "cop": 1}}
    result = planned(heaters | {name: {"kind": Radiator, "circuit": name} for name in ("house", "shed")})
    assert values(result, "pump", "p_kw") + values(result, "rod", "p_kw") == near([2, 2, 2, 1, 1, 1])


@pytest.mark.parametrize("planner", ["economic_mpc", "gems", "islanded_mpc"])
def test_a_subclass_inherits_its_block(planner):
    class Branded(Battery):
        brand: str = "any"

    store = {"kind": Branded, "capacity_kwh": 4, "max_kw": 4, "soc": 0}
    result = planned({"home": {"kind": "load", "demand_kw": 3}, "store": store}, planner)
    assert values(result, "store", "p_kw") == near([4, -3, -1], 1e-3)


class Valve(cosim.Model):
    """It has to be open for one of the hours."""

    role = "none"
    commands = ("open",)
    recorded_states = ("opened_h",)
    _opened_h: float = 0.0

    def step(self, setpoint, hours):
        self._opened_h += setpoint.get("open", 0) * hours
        return {}

    def plan(self, problem, device):
        is_open, opened_h = problem.variables(0, 1), [device.state("opened_h")]
        for k in problem.steps:
            opened_h.append(opened_h[-1] + is_open[k])
        problem.require(opened_h[-1] >= 1)
        return Schedule([0] * len(is_open), lambda found: {"open": found.values(is_open)}, {"opened_h": opened_h})


def test_a_kind_without_power_is_planned_for_the_load_that_its_state_drives():
    """Once it has been open, a fan runs for the rest of the run. So it opens last."""
    fan = {"kind": "load", "demand_kw": {"from": "valve.opened_h", "scale": 5}}
    result = planned({"valve": {"kind": Valve}, "fan": fan})
    assert values(result, "valve", "opened_h") == near([0, 0, 0, 1])


@pytest.mark.parametrize(
    ("cooling", "truck_kw"),
    [
        ("{kind: load, demand_kw: {from: truck.p_kw, scale: 0.25}}", [80, 80, 0]),
        ("{kind: load, demand_kw: {sum: [{from: truck.p_kw}, [0, 160, 0]], scale: 0.25, offset: 10}}", [72, 40, 48]),
        # A step late, the cooling of the first hour's 100 kW leaves 75.
        ("{kind: load, demand_kw: {from: truck.p_kw, scale: 0.25, initial: 0}}", [100, 60, 0]),
        ("{kind: load, demand_kw: {from: truck.p_kw, scale: 0.5}, curtail_max: 0.5}", [80, 80, 0]),
        # It recovers a fifth of what is above 50 kW, and nothing below.
        ("{kind: renewable, available_kw: {from: truck.p_kw, scale: 0.2, offset: -10}}", [100, 60, 0]),
        # At a soc of 0.1, 0.325 and 0.44375 it draws 10, 32.5 and 44.375 kW.
        ("{kind: load, demand_kw: {from: truck.soc, scale: 100}}", [90, 67.5, 2.5]),
    ],
)
def test_a_wire_from_what_is_planned_is_a_constraint_of_the_plan(cooling, truck_kw):
    result = run(TRUCK + f"      cooling: {cooling}")
    assert values(result, "truck", "p_kw") == near(truck_kw, 1e-3)
    assert result.kpis["peak_import_kw"] <= 100.001
    assert values(result, "ems", "planned_exchange_kw") == near(values(result, "grid", "p_kw"), 1e-3)


def test_planners_stand_at_each_load_bus():
    result = run("""
        time: {start: 2024-06-01, duration: 2h, step: 1h}
        grid: {network: {pandapower: panda_four_load_branch}, own_loads: false}
        market: {buy_per_kwh: [0.1, 0.3], sell_per_kwh: [0.05, 0.25]}
        each_load_bus:
          devices:
            store: {kind: battery, capacity_kwh: 3, max_kw: 3, soc: 0}
            ups: {kind: scheduled_store, schedule_kw: 0}
          agents: {ems: {kind: economic_mpc, devices: [store, ups]}}
    """)
    assert values(result, "store_3", "p_kw") == near([3, -3])
    assert any("it lists ups_2, which it cannot command" in warning for warning in result.warnings)
