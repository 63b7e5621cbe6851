"""A plan is right beyond its horizon, inside its steps, in the network and in an outage. Values are by hand."""

import numpy as np
import pytest

import cosim
from agents.economic_mpc import EconomicMpc
from support import near, run, values


def car(arrive, leave, kwh, more=""):
    stay = f"arrive: 2024-01-01 {arrive}, leave: 2024-01-01 {leave}, soc: 0, target_soc: {kwh / 100}"
    return f"{{kind: ev, capacity_kwh: 100, max_kw: 10, sessions: [{{{stay}}}], {more}}}"


def test_a_car_makes_room_for_a_heater_and_a_car_that_come_after_the_horizon():
    """From 03:00 on, the others need all 10 kW. So the first car charges in the three dear hours before."""
    result = run(f"""
        time: {{start: 2024-01-01, duration: 8h, step: 1h}}
        grid: {{max_import_kw: 10}}
        market: {{buy_per_kwh: [0.5, 0.4, 0.3, 0.1, 0.1, 0.1, 0.1, 0.1]}}
        devices:
          first: {car("00:00", "08:00", 30)}
          second: {car("03:00", "08:00", 30)}
          heater: {{kind: shiftable_load, power_kw: 10, run_for: 2h, window: ["04:00", "08:00"]}}
        agents: {{ems: {{kind: economic_mpc, horizon: 2h}}}}
    """)
    assert values(result, "first", "p_kw") == near([10, 10, 10, 0, 0, 0, 0, 0])
    assert result.warnings == []


def test_a_tank_is_filled_ahead_of_a_demand_that_its_pump_cannot_meet():
    """A kWh lifts 10 m³. The last hour takes 300 m³, of which the pump gives 100."""
    result = run("""
        time: {start: 2024-01-01, duration: 6h, step: 1h}
        market: {buy_per_kwh: 0.2}
        devices:
          tower: {kind: water_tower, pump_kw: 10, head_m: 36, efficiency: 0.981, volume_m3: 50, min_m3: 50,
                  max_m3: 500, demand_m3_per_h: [0, 0, 0, 0, 0, 300]}
        agents: {ems: {kind: economic_mpc, horizon: 1h}}
    """)
    assert (sum(values(result, "tower", "unserved_m3_per_h")), result.kpis["cost"]) == near((0, 6))


def test_a_surplus_in_a_battery_has_no_worth_in_a_tail_that_a_car_brings():
    """The window's mean price is 0.25, which would pay for charging at 0.2."""
    result = run(f"""
        time: {{start: 2024-01-01, duration: 6h, step: 1h}}
        market: {{buy_per_kwh: [0.3, 0.2, 0.1, 0.1, 0.1, 0.1]}}
        devices:
          home: {{kind: load, demand_kw: 5}}
          store: {{kind: battery, capacity_kwh: 10, max_kw: 10, soc: 0}}
          car: {car("00:00", "06:00", 1)}
        agents: {{ems: {{kind: economic_mpc, horizon: 2h, replan: 2h}}}}
    """)
    assert values(result, "store", "p_kw")[:2] == near([0, 0])


def test_a_battery_follows_the_peaks_inside_the_planners_step():
    result = run("""
        time: {start: 2024-01-01, duration: 2h, step: 15min}
        grid: {max_import_kw: 20}
        market: {buy_per_kwh: {values: [0.1, 0.4], step: 1h}}
        devices:
          press: {kind: load, demand_kw: [2, 18, 2, 18, 20, 20, 20, 20]}
          store: {kind: battery, capacity_kwh: 50, max_kw: 30, soc: 0}
        agents: {ems: {kind: economic_mpc, step: 1h}}
    """)
    assert values(result, "store", "p_kw")[:4] == near([18, 2, 18, 2])
    assert values(result, "ems", "planned_exchange_kw") == near([20, 10])


def test_a_device_whose_step_does_not_divide_the_planners_keeps_the_limit():
    """Its first setpoint holds for 40 min, ten of them beside 8 kW."""
    result = run(f"""
        time: {{start: 2024-01-01, duration: 2h, step: 10min}}
        grid: {{max_import_kw: 10}}
        market: {{buy_per_kwh: {{values: [0.1, 0.2, 0.9, 0.9], step: 30min}}}}
        devices:
          oven: {{kind: load, demand_kw: {{values: [0, 8, 0, 0], step: 30min}}}}
          car: {car("00:00", "02:00", 6, "step: 40min")}
        agents: {{ems: {{kind: economic_mpc, step: 30min}}}}
    """)
    assert values(result, "car", "p_kw") == near([2, 2, 5])


def test_in_an_outage_curtailment_comes_late_and_after_a_target():
    """The store lacks 10 kWh of the 40 that the mill wants."""
    result = run(f"""
        time: {{start: 2024-01-01, duration: 4h, step: 1h}}
        events: [{{kind: grid_outage, at: 2024-01-01, for: 4h}}]
        devices:
          mill: {{kind: load, demand_kw: 10, curtail_max: 0.5}}
          store: {{kind: battery, capacity_kwh: 30, max_kw: 30, soc: 1}}
          car: {car("00:00", "02:00", 5)}
        agents: {{ems: {{kind: economic_mpc}}}}
    """)
    assert values(result, "mill", "p_kw") == near([10, 10, 5, 5])
    assert (result.kpis["missed_kwh"], result.kpis["unserved_kwh"]) == near((5, 0))


def test_the_gems_empties_a_battery_ahead_of_a_surplus_that_nothing_else_can_take():
    """The feeder takes 96.153 kW at 1.05 pu, by pandapower."""
    result = run("""
        time: {start: 2024-01-01, duration: 3h, step: 1h}
        grid: {network: FEEDER, vm_max_pu: 1.05}
        market: {buy_per_kwh: 0.3, sell_per_kwh: [-0.1, -0.1, 0.1]}
        devices:
          roof: {kind: pv, bus: end, available_kw: [0, 0, 120], control: none}
          store: {kind: battery, bus: end, capacity_kwh: 40, max_kw: 40, soc: 1}
        agents: {gems: {kind: gems}}
    """)
    assert values(result, "store", "p_kw")[2] == near(120 - 96.153, 0.1)
    assert result.warnings == []


def test_the_gems_finds_no_fault_in_a_ramp_whose_step_a_slower_device_cuts():
    """The engine falls by 6 kW in its step from 00:15, of which the store's cuts off five minutes."""
    result = run("""
        time: {start: 2024-01-01, duration: 1h, step: 15min}
        grid: {network: FEEDER, vm_max_pu: 1.0002}
        market: {buy_per_kwh: 0.3}
        devices:
          home: {kind: load, bus: end, demand_kw: [6, 0, 0, 0]}
          engine: {kind: generator, bus: end, max_kw: 10, cost_per_kwh: 0.1, ramp_kw_per_h: 24}
          store: {kind: battery, bus: end, capacity_kwh: 1, max_kw: 0, step: 20min}
        agents: {gems: {kind: gems}}
    """)
    assert (values(result, "engine", "p_kw"), result.warnings) == (near([-6, 0, 0, 0]), [])


def test_the_islanded_mpc_runs_a_dear_unit_to_hold_a_voltage():
    result = run("""
        time: {start: 2024-01-01, duration: 2h, step: 1h}
        grid: {network: FEEDER, islanded: true, vm_min_pu: 0.97}
        devices:
          store: {kind: battery, bus: busbar, capacity_kwh: 1000, max_kw: 200}
          farm: {kind: load, bus: end, demand_kw: [20, 90]}
          diesel: {kind: generator, bus: end, max_kw: 60, cost_per_kwh: 1}
        agents: {mpc: {kind: islanded_mpc}}
    """)
    assert values(result, "diesel", "p_kw")[0] == 0
    assert 0.97 <= result.kpis["vm_min_pu"] < 0.9705


def test_the_import_limit_holds_with_the_losses_that_the_plan_itself_causes():
    result = run(f"""
        time: {{start: 2024-01-01, duration: 2h, step: 1h}}
        grid: {{network: FEEDER, max_import_kw: 60}}
        market: {{buy_per_kwh: [0.1, 0.2]}}
        devices: {{car: {car("00:00", "02:00", 10, "bus: end, copies: 8")}}}
        agents: {{ems: {{kind: economic_mpc}}}}
    """)
    assert values(result, "grid", "p_kw")[0] == near(60, 1e-3)


def test_a_solve_that_keeps_failing_waits_twice_as_long_up_to_the_horizon():
    tried = []

    class Failing(EconomicMpc):
        def make_plan(self, window):
            tried.append(window.edges[0] / 3600)

    time = {"start": "2024-01-01", "duration": "20h", "step": "1h"}
    result = cosim.run({"time": time, "agents": {"ems": {"kind": Failing, "horizon": "5h"}}})
    assert (tried, result.kpis["fallbacks"]) == ([0, 1, 3, 7, 12, 17], 6)


KETTLE = {
    "own.py": """
        import cosim
        from agents.planning import Schedule

        class Kettle(cosim.Model):
            def step(self, setpoint, hours):
                return {"p_kw": setpoint.get("p_kw", 0)}

        class Planned(Kettle):
            def plan(self, problem, device):
                assert set(problem.hours) == {1}
                on = problem.switches()
                problem.require(sum(on) == 1)
                return Schedule([4 * each for each in on])
    """
}


def test_a_users_block_keeps_its_even_steps_beside_a_car_that_cuts_them():
    """The kettle fills the limit for an hour. The car needs more than a half hour and an hour give."""
    scenario = f"""
        time: {{start: 2024-01-01, duration: 3h, step: 30min}}
        grid: {{max_import_kw: 4}}
        market: {{buy_per_kwh: {{values: [0.2, 0.1, 0.3], step: 1h}}}}
        devices: {{kettle: {{kind: own.py:Planned}}, car: {car("00:30", "03:00", 7)}}}
        agents: {{ems: {{kind: economic_mpc, step: 1h, replan: never}}}}
    """
    result = run(scenario, KETTLE)
    assert values(result, "kettle", "p_kw") == near([4, 4, 0, 0, 0, 0])
    assert result.kpis["cost"] == near(4 * 0.2 + 4 * 0.1 + 3 * 0.3)


@pytest.mark.parametrize(("listed", "warnings"), [(", devices: [kettle]", 1), ("", 0)])
def test_a_listed_device_that_a_planner_cannot_command_is_warned_of(listed, warnings):
    scenario = f"""
        time: {{start: 2024-01-01, duration: 1h, step: 1h}}
        devices: {{kettle: {{kind: own.py:Kettle}}}}
        agents: {{ems: {{kind: economic_mpc{listed}}}}}
    """
    assert sum("kettle, which it cannot command" in line for line in run(scenario, KETTLE).warnings) == warnings


@pytest.mark.parametrize(("grid", "warnings"), [("max_export_kw: 5", 1), ("islanded: true", 1), ("", 0)])
def test_planners_side_by_side_are_warned_of_where_they_share_a_limit(grid, warnings):
    result = run(f"""
        time: {{start: 2024-01-01, duration: 1h, step: 1h}}
        grid: {{{grid}}}
        devices: {{a: {{kind: battery, capacity_kwh: 1, max_kw: 1}}, b: {{kind: pv, available_kw: 1}}}}
        agents: {{east: {{kind: gems, devices: [a]}}, west: {{kind: economic_mpc, devices: [b]}}}}
    """)
    assert sum("east, west plan side by side" in line for line in result.warnings) == warnings


def test_a_program_that_is_renewed_gives_what_one_built_anew_gives():
    class Forgetful(EconomicMpc):
        def make_plan(self, window):
            self._last = None
            return super().make_plan(window)

    buy, demand_kw, pv_kw = np.random.default_rng(0).uniform([[-0.1], [0], [0]], [[0.5], [9], [12]], (3, 48))
    site = {
        "time": {"start": "2024-01-01", "duration": "2d", "step": "1h"},
        "grid": {"max_import_kw": 11},
        "market": {"buy_per_kwh": buy, "sell_per_kwh": np.minimum(buy + 0.01 * (buy > 0.49), buy**2 * 2 - 0.1)},
        "devices": {
            "mill": {"kind": "load", "demand_kw": demand_kw, "curtail_max": 0.3, "curtail_cost_per_kwh": 0.4},
            "roof": {"kind": "pv", "available_kw": pv_kw},
            "store": {"kind": "battery", "capacity_kwh": 20, "max_kw": 6, "efficiency": 0.9},
        },
    }
    kept, anew = (cosim.run(site | {"agents": {"ems": {"kind": k, "horizon": "4h"}}}) for k in (EconomicMpc, Forgetful))
    assert values(kept, "grid", "p_kw") == near(values(anew, "grid", "p_kw"))


def test_hundreds_of_batteries_are_planned_in_parts_to_within_a_thousandth():
    """The 200 stores hold 2000 kWh, and are filled in the twelve cheap hours."""
    sizes = np.linspace(5, 15, 200)
    stores = {f"s{i}": {"kind": "battery", "capacity_kwh": kwh, "max_kw": 5, "soc": 0} for i, kwh in enumerate(sizes)}
    kpis = cosim.run(
        {
            "time": {"start": "2024-01-01", "duration": "1d", "step": "15min"},
            "grid": {"max_import_kw": 300},
            "market": {"buy_per_kwh": {"values": [0.1, 0.3], "step": "12h"}},
            "devices": {"town": {"kind": "load", "demand_kw": {"values": [100, 250], "step": "12h"}}, **stores},
            "agents": {"ems": {"kind": "economic_mpc", "replan": "never"}},
        }
    ).kpis
    assert kpis["cost"] == pytest.approx(0.1 * (1200 + 2000) + 0.3 * (3000 - 2000), rel=1e-3)
    assert kpis["peak_import_kw"] <= 300.001


@pytest.mark.parametrize(("soc", "target_soc"), [(0.78, 0.8), (0.2, 0.77), (0.98, 1), (0.43, 1)])
@pytest.mark.parametrize("hours", [4, 16])
def test_a_charger_with_a_least_power_ends_its_charge_inside_a_longer_step_of_the_planner(soc, target_soc, hours):
    stay = {"arrive": "2024-01-01 00:00", "leave": f"2024-01-01 {hours:02}:00", "soc": soc, "target_soc": target_soc}
    car = {"kind": "ev", "capacity_kwh": 60, "max_kw": 11, "min_charge_kw": 4.2, "sessions": [stay]}
    site = {
        "time": {"start": "2024-01-01", "duration": f"{hours}h", "step": "5min"},
        "market": {"buy_per_kwh": {"values": [0.1, 0.3, 0.2, 0.4], "step": "1h", "repeat": True}},
    }
    result = cosim.run(site | {"devices": {"car": car}, "agents": {"ems": {"kind": "economic_mpc", "step": "1h"}}})
    assert (result.kpis["missed_kwh"], result.warnings) == (near(0), [])
