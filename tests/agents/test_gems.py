"""At 1.05 pu the weak feeder's end takes 96.153 kW, by pandapower's power flow."""

import copy

import numpy as np
import pandapower as pp
import pandapower.networks
import pytest
from scipy.optimize import brentq, minimize_scalar

import cosim
from support import FEEDER, near, refusal, run, values

TAKES_KW = 96.153
NET = pp.from_json(FEEDER)
ROOF = {"kind": "pv", "bus": "end", "available_kw": 150}
STORE = {"kind": "battery", "bus": "end", "capacity_kwh": 20, "max_kw": 100, "soc": 0}


def plan(devices, gems=None, network=NET, grid=None, **more):
    scenario = {
        "time": {"start": "2024-06-01 12:00", "duration": "1h", "step": "15min"},
        "grid": {"network": network, "vm_min_pu": 0.95, "vm_max_pu": 1.05, **(grid or {})},
        "market": {"buy_per_kwh": 0.2, "sell_per_kwh": 0.1},
        "devices": devices,
        "agents": {"gems": {"kind": "gems", "replan": "never", **(gems or {})}},
    }
    return cosim.run(scenario | more)


def test_storage_comes_before_curtailment_and_its_charge_is_carried_through_the_plan():
    result = plan({"roof": ROOF, "store": STORE}, {"stages": ["technical"]})
    surplus_kw = 150 - TAKES_KW
    assert values(result, "store", "p_kw") == near([surplus_kw, 80 - surplus_kw, 0, 0], 0.01)
    assert result.kpis["curtailed_kwh"] == near(surplus_kw - 20, 0.01)
    assert result.kpis["vm_max_pu"] == near(1.05, 1e-6)


def test_reactive_power_comes_before_storage():
    result = plan({"roof": ROOF | {"available_kw": 105}, "store": STORE | {"inverter_kva": 60}})
    assert values(result, "store", "p_kw") == near([0] * 4, 0.01)
    assert min(values(result, "store", "q_kvar")) > 1
    assert result.kpis["vm_max_pu"] == near(1.05, 1e-6)


def test_what_a_limit_takes_from_a_battery_is_made_up_for_its_final_soc():
    farm = {"kind": "load", "bus": "end", "demand_kw": [110, 0, 0, 0]}
    result = plan({"farm": farm, "store": STORE | {"soc": 0.5, "final_soc": 0.5}})
    soc = values(result, "store", "soc")
    assert soc[1] < 0.4 and soc[-1] == near(0.5)
    assert result.warnings == []


@pytest.mark.parametrize(("adjustable_kw", "curtailed_kwh"), [(60, 120 - TAKES_KW), (10, 50)])
def test_a_switched_plant_goes_off_only_if_adjusting_the_others_is_not_enough(adjustable_kw, curtailed_kwh):
    devices = {
        "fixed": ROOF | {"available_kw": 70 - adjustable_kw, "control": "none"},
        "switched": ROOF | {"available_kw": 50, "control": "switch"},
        "adjusted": ROOF | {"available_kw": adjustable_kw},
    }
    result = plan(devices)
    assert result.kpis["curtailed_kwh"] == near(curtailed_kwh, 0.01)


def end_pu(fed_kw):
    net = copy.deepcopy(NET)
    pp.create_sgen(net, net.bus.index[-1], fed_kw / 1000)
    pp.runpp(net, numba=False)
    return net.res_bus.vm_pu.iloc[-1]


def on_curve(*points):
    return ROOF | {"inverter_kva": 150, "reactive_control": False, "volt_watt": list(points)}


@pytest.mark.parametrize("curve", [[(1.045, 1), (1.052, 0)], [(1.02, 1), (1.035, 0.8), (1.045, 0.1)]])
def test_a_plan_counts_only_on_what_a_volt_watt_curve_lets_through(curve):
    result = plan({"roof": on_curve(*curve)}, {"keep_plans": True})
    fed_kw = brentq(lambda kw: kw - 150 * np.interp(end_pu(kw), *zip(*curve, strict=True)), 0, 150, xtol=1e-3)
    assert list(result.plan("gems", "2024-06-01 12:00")["roof.p_kw"]) == near([-fed_kw] * 4, 0.05)
    assert values(result, "roof", "p_kw") == near([-fed_kw] * 4, 0.05)


def test_a_plan_does_not_lift_a_curve_by_reactive_power_that_nobody_will_ask_for():
    devices = {"roof": on_curve((1.04, 1), (1.048, 0)), "store": STORE | {"max_kw": 0, "inverter_kva": 60}}
    result = plan(devices, {"keep_plans": True})
    assert list(result.plan("gems", "2024-06-01 12:00")["roof.p_kw"]) == near(values(result, "roof", "p_kw"), 0.05)


def test_it_warns_of_a_curve_that_it_cannot_plan_with():
    roof = on_curve((1.045, 1), (1.052, 0)) | {"control": "none"}
    fed_kw = brentq(lambda kw: kw - 150 * np.interp(end_pu(kw), (1.045, 1.052), (1, 0)), 0, 150, xtol=1e-3)
    (warning,) = plan({"roof": roof, "store": STORE}).warnings
    assert f"counts on {150 - fed_kw:.1f} kW that the volt_watt curve of roof" in warning
    assert plan({"roof": roof | {"available_kw": 50}, "store": STORE}).warnings == []


def test_a_battery_takes_what_a_volt_watt_curve_would_withhold():
    roof = on_curve((1.045, 1), (1.052, 0)) | {"available_kw": [150, 150, 0, 0]}
    result = plan({"roof": roof, "store": STORE | {"capacity_kwh": 100}})
    assert result.kpis["curtailed_kwh"] == near(0, 0.05)
    assert values(result, "store", "soc")[-1] == near(0)


def test_no_other_plant_is_curtailed_for_one_that_is_on_the_floor_of_its_curve():
    result = plan({"roof": on_curve((1.02, 1), (1.03, 0.1)), "barn": ROOF | {"available_kw": 75}}, {"keep_plans": True})
    assert values(result, "barn", "p_kw") == near([-75] * 4, 0.05)
    assert list(result.plan("gems", "2024-06-01 12:00")["roof.p_kw"]) == near([-15] * 4, 0.05)


def test_a_generator_starts_to_hold_the_voltage():
    diesel = {"kind": "generator", "bus": "end", "min_kw": 40, "max_kw": 60, "cost_per_kwh": 1}
    result = plan({"farm": {"kind": "load", "bus": "end", "demand_kw": [50, 100, 100, 50]}, "diesel": diesel})
    assert values(result, "diesel", "p_kw") == near([0, -40, -40, 0])


def test_the_economic_stage_holds_a_transformers_rating():
    rating_kw = NET.trafo.sn_mva.iloc[0] * 1000
    result = plan({"roof": ROOF | {"bus": "busbar", "available_kw": rating_kw + 30}}, {"stages": ["economic"]})
    assert values(result, "roof", "p_kw") == near([-rating_kw] * 4)


def test_transformers_in_parallel_add_their_ratings():
    net, rating_kw = copy.deepcopy(NET), NET.trafo.sn_mva.iloc[0] * 1000
    net.trafo.loc[1] = net.trafo.iloc[0]
    net.trafo = net.trafo.astype(NET.trafo.dtypes)
    result = plan({"roof": ROOF | {"bus": "busbar", "available_kw": 3 * rating_kw}}, {"stages": ["economic"]}, net)
    assert values(result, "roof", "p_kw") == near([-2 * rating_kw] * 4)


def test_the_technical_stage_holds_a_lines_loading():
    result = plan({"roof": ROOF}, grid={"vm_max_pu": 1.1, "max_loading_percent": 40})
    assert result.kpis["max_loading_percent"] == near(40, 0.005)


def test_voltage_dependent_loads_are_taken_from_the_plant():
    net = copy.deepcopy(NET)
    pp.create_load(net, net.bus.index[-1], 0.03, const_z_p_percent=100)
    assert plan({"roof": ROOF}, network=net).kpis["vm_max_pu"] == near(1.05, 2e-5)


def test_a_meshed_network_with_generators_gives_pandapowers_optimum():
    grid = {"vm_min_pu": 0.9, "vm_max_pu": 1.1}
    result = plan({"farm": ROOF | {"bus": 4, "available_kw": 900_000}}, None, pandapower.networks.case9(), grid)
    net, fed_mw = pandapower.networks.case9(), -values(result, "farm", "p_kw")[0] / 1000
    pp.create_sgen(net, 4, fed_mw)
    pp.runpp(net, numba=False)
    assert 100 < fed_mw < 900
    assert net.res_line.loading_percent.max() == near(100, 0.01)


def test_a_plan_far_beyond_what_the_network_carries_is_cut_to_the_limit():
    result = plan({"roof": ROOF | {"available_kw": 20_000}}, {"stages": ["technical"]})
    assert values(result, "roof", "p_kw") == near([-TAKES_KW] * 4, 0.05)


def test_smooth_trades_the_exchange_against_the_voltage():
    def exchange_kw(weight):
        devices = {"roof": ROOF | {"available_kw": 90}, "mill": {"kind": "load", "demand_kw": 60}}
        gems = {"technical": {"objective": "smooth", "voltage_weight": weight}}
        return values(plan(devices, gems), "grid", "p_kw")[0]

    def objective(fed_kw):
        net = copy.deepcopy(NET)
        pp.create_sgen(net, net.bus.index[-1], fed_kw / 1000)
        pp.runpp(net, numba=False)
        p_kw = 60 + net.res_ext_grid.p_mw.iloc[0] * 1000
        return p_kw**2 + 1e6 * np.sum((net.res_bus.vm_pu - 1) ** 2), p_kw

    best = minimize_scalar(lambda kw: objective(kw)[0], bounds=(0, 90), options={"xatol": 0.01})
    assert exchange_kw(0) == near(0, 0.1)
    assert exchange_kw(1e6) == near(objective(best.x)[1], 0.1)


def test_a_limit_that_no_setting_holds_is_reported_with_its_bus_and_time():
    result = plan({"roof": ROOF | {"available_kw": [0, 0, 150, 0], "control": "none"}, "store": STORE | {"max_kw": 0}})
    assert (
        "gems, 2024-06-01 12:30 UTC: no setting holds vm_max_pu of 1.05: bus:2 (end) is at 1.0758 pu" in result.warnings
    )


def test_the_economic_plan_goes_out_for_a_step_whose_optimal_power_flow_fails():
    farm = {"kind": "load", "bus": "end", "demand_kw": [5000, 0, 0, 0]}
    result = plan({"farm": farm, "roof": ROOF})
    assert any("found no solution; the economic plan is used" in line for line in result.warnings)
    assert result.kpis["fallbacks"] == 1
    assert values(result, "roof", "p_kw") == near([-150, -TAKES_KW, -TAKES_KW, -TAKES_KW], 0.01)


@pytest.mark.parametrize("event", [{"kind": "grid_outage"}, {"kind": "line_outage", "line": 0}])
def test_an_island_follows_the_economic_plan(event):
    devices = {"roof": ROOF, "farm": {"kind": "load", "bus": "end", "demand_kw": 20}, "store": STORE | {"max_kw": 0}}
    result = plan(devices, events=[event | {"at": "2024-06-01 12:15", "for": "15min"}])
    assert values(result, "roof", "p_kw") == near([-20 - TAKES_KW, -20, -20 - TAKES_KW, -20 - TAKES_KW], 0.01)


def test_a_kind_that_it_does_not_know_follows_the_economic_plan():
    pump = {"kind": "shiftable_load", "bus": "end", "power_kw": 30, "run_for": "30min", "window": ["12:00", "13:00"]}
    result = plan({"roof": ROOF, "pump": pump}, market={"buy_per_kwh": 0.3, "sell_per_kwh": [0.1, 0.1, 0.2, 0.2]})
    assert values(result, "pump", "p_kw") == near([30, 30, 0, 0])
    assert values(result, "roof", "p_kw") == near([-30 - TAKES_KW] * 2 + [-TAKES_KW] * 2, 0.01)


def test_on_one_bus_the_technical_stage_holds_the_exchange():
    result = run("""
        time: {start: 2024-06-01, duration: 1h, step: 1h}
        grid: {max_export_kw: 3}
        devices: {roof: {kind: pv, available_kw: 5}}
        agents: {gems: {kind: gems, stages: [technical]}}
    """)
    assert values(result, "grid", "p_kw") == near([-3])


@pytest.mark.parametrize(
    ("keys", "cause"),
    [("stages: [technical, economic]", "[economic, technical]"), ("technical: {margin_pu: 5}", "leaves nothing")],
)
def test_wrong_settings_are_refused(keys, cause):
    assert cause in refusal(
        f"time: {{start: 2024-06-01, duration: 1h, step: 1h}}\nagents: {{g: {{kind: gems, {keys}}}}}"
    )
