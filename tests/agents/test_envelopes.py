"""Operating envelopes, checked with pandapower's power flows at points inside them."""

from itertools import product

import numpy as np
import pandapower as pp
import pytest
from scipy.optimize import brentq

from agents.envelopes.sharing import equal_shares
from support import near, refusal, run, run_on, values, village

pytestmark = pytest.mark.filterwarnings("ignore")
OPERATOR = {"operator": {"kind": "operating_envelopes"}}
STORE = {"kind": "battery", "capacity_kwh": 500, "max_kw": 90}
BAND = {"own_loads": False, "vm_min_pu": 0.95, "vm_max_pu": 1.05}


def envelopes(result, names, step=0):
    return np.array(
        [[values(result, "operator", f"{n}_{way}_kw")[step] for way in ("import", "export")] for n in names]
    )


def alone(devices, grid, hours=1, net=None, **sections):
    """Each device is a member of its own."""
    members = {name: {"devices": [name]} for name in devices}
    sections = {"members": members, "agents": OPERATOR} | sections
    return run_on(net or village(), BAND | grid, hours, devices=devices, **sections)


def empty_village():
    net = village()
    net.load = net.load.iloc[:0]
    return net


def test_shares_rise_together_until_a_limit_or_their_own_most_stops_them():
    """The first limit stops a and b at 4 and 6. Then c has what is left of the second, and nothing stops d."""
    factors = np.array([[1.0, 1, 0, 0], [1, 1, 2, 0]])
    assert equal_shares(factors, np.array([10.0, 30]), np.array([4, 9, np.inf, np.inf])).tolist() == [4, 6, 10, np.inf]


def test_a_member_gets_what_another_cannot_use():
    def highest_pu(fed_kw):
        net = empty_village()
        pp.create_sgens(net, [2, 3], [0.02, fed_kw / 1000])
        pp.runpp(net, numba=False)
        return net.res_bus.vm_pu.max()

    roofs = {"a": {"kind": "pv", "bus": 2, "available_kw": 20}, "b": {"kind": "pv", "bus": 3, "available_kw": 150}}
    export_kw = envelopes(alone(roofs, {}), "ab")[:, 1]
    assert export_kw == near([20, brentq(lambda kw: highest_pu(kw) - 1.05, 0, 150)], 0.2)


@pytest.mark.parametrize("phases", [1, 3])
def test_the_network_holds_at_every_corner_and_one_of_them_is_on_a_limit(phases):
    places = {"a": (2, "a"), "b": (3, "b"), "c": (3, "a")}
    devices = {n: STORE | {"bus": bus} | ({"phase": phase} if phases > 1 else {}) for n, (bus, phase) in places.items()}
    limits_kw, net, worst = envelopes(alone(devices, {"phases": phases}), "abc"), empty_village(), []
    if phases > 1:
        loads = [pp.create_asymmetric_load(net, bus) for bus, _ in places.values()]
    else:
        loads = pp.create_loads(net, [bus for bus, _ in places.values()], 0.0)
    inside = np.random.default_rng(0).uniform(-limits_kw[:, 1], limits_kw[:, 0], (2, 3))
    for p_kw in (*product(*(limits_kw * [1, -1])), *inside):
        if phases > 1:
            for load, (_, phase), kw in zip(loads, places.values(), p_kw, strict=True):
                net.asymmetric_load.loc[load, f"p_{phase}_mw"] = kw / 1000
            pp.runpp_3ph(net, numba=False)
            vm_pu, loading = net.res_bus_3ph.filter(like="vm_").values, net.res_line_3ph.loading_percent
        else:
            net.load.loc[loads, "p_mw"] = np.array(p_kw) / 1000
            pp.runpp(net, numba=False)
            vm_pu, loading = net.res_bus.vm_pu.values, net.res_line.loading_percent
        worst.append([vm_pu.max() - 1.05, 0.95 - vm_pu.min(), loading.max() / 100 - 1])
    assert np.max(worst, axis=0)[:2] == near([0, 0], 1.5e-4)
    assert np.max(worst) < 3e-5


def test_a_member_on_two_phases_is_safe_wherever_its_power_flows():
    """Its meter shows nothing while the roof feeds the heater, yet the two phases move apart."""
    devices = {
        "roof": {"kind": "pv", "bus": 3, "phase": "a", "available_kw": 8},
        "heater": {"kind": "load", "bus": 3, "phase": "b", "demand_kw": 8},
        "field": {"kind": "pv", "bus": 3, "phase": "a", "available_kw": 40},
    }
    members = {"home": {"devices": ["roof", "heater"]}, "farm": {"devices": ["field"]}}
    agents = OPERATOR | {"rule": {"kind": "self_consumption", "parent": "operator", "devices": ["field"]}}
    result = alone(devices, {"phases": 3, "vm_min_pu": 0.9}, members=members, agents=agents)
    assert 1.04 < result.kpis["vm_max_pu"] < 1.05002


def test_on_one_bus_the_members_share_the_connection_within_their_fuses():
    members = {"a": {"devices": ["a"], "max_import_kw": 4}, "b": {"devices": ["b"]}, "c": {"devices": ["c"]}}
    devices = dict.fromkeys("abc", STORE) | {"lamps": {"kind": "load", "demand_kw": [2, 12]}}
    result = run_on(None, {"max_import_kw": 30}, 2, devices=devices, members=members, agents=OPERATOR)
    assert envelopes(result, "abc") == near(np.array([[4, np.nan], [12, np.nan], [12, np.nan]]))
    assert envelopes(result, "abc", 1)[:, 0] == near([4, 7, 7])


LANE = """
    time: {start: 2024-06-01, duration: 2h, step: 30min}
    grid: {network: FEEDER, vm_max_pu: 1.05}
    market: {buy_per_kwh: 0.3, sell_per_kwh: 0.1}
    members: {a: {devices: [roof, store]}, b: {devices: [field]}}
    devices:
      roof: {kind: pv, bus: end, available_kw: [0, 0, 80, 80]}
      store: {kind: battery, bus: end, capacity_kwh: 20, max_kw: 20, soc: SOC}
      field: {kind: pv, bus: end, available_kw: 60}
    agents:
      operator: {kind: operating_envelopes}
      other: {kind: self_consumption, parent: operator, devices: [field]}
"""


@pytest.mark.parametrize("kind", ["economic_mpc", "gems", "scada"])
def test_a_built_in_agent_keeps_to_its_envelope(kind):
    """The feeder takes 96.15 kW."""
    result = run(LANE.replace("SOC", "1") + f"      own: {{kind: {kind}, parent: operator, devices: [roof, store]}}")
    assert values(result, "member:a", "p_kw")[2:] == near([-48.05] * 2, 0.06)
    assert values(result, "member:b", "p_kw")[2:] == near([-48.05] * 2, 0.06)
    assert result.warnings == []


@pytest.mark.parametrize("kind", ["islanded_mpc", "lems", "local_controller"])
def test_an_agent_with_aims_of_its_own_keeps_to_its_envelope_too(kind):
    result = run(LANE.replace("SOC", "1") + f"      own: {{kind: {kind}, parent: operator, devices: [roof, store]}}")
    assert -48.1 < min(values(result, "member:a", "p_kw")) < -30


def test_agents_leave_the_grid_connection_to_the_operator():
    own = "      own: {kind: economic_mpc, parent: operator, devices: [roof, store]}"
    result = run(LANE.replace("SOC", "1") + own, overrides={"grid.max_export_kw": 70})
    assert [values(result, f"member:{name}", "p_kw")[3] for name in "ab"] == near([-35, -35], 0.01)
    assert result.warnings == []


def test_a_planner_makes_room_for_what_its_later_envelopes_will_not_take():
    own = "      own: {kind: economic_mpc, parent: operator, devices: [roof, store]}"
    result = run(LANE.replace("SOC", "1") + own, overrides={"market.sell_per_kwh": [0.01, 0.01, 0.1, 0.1]})
    assert values(result, "store", "soc")[2] == near(0)


@pytest.mark.parametrize("foresight", [True, False])
def test_a_planner_with_a_wrong_forecast_keeps_to_its_envelope(foresight):
    own = "      own: {kind: economic_mpc, parent: operator, devices: [roof, store]}"
    wrong = {"forecast": {"given": {"roof.available_kw": 10}}, "sensors": {"foresight": foresight}}
    result = run(LANE.replace("SOC", "1") + own, overrides=wrong)
    assert result.kpis["vm_max_pu"] < 1.05002


def test_a_member_outside_its_envelope_is_named():
    warnings = run(LANE.replace("SOC", "1")).warnings
    assert any("member:a was 3" in warning and "above its export envelope" in warning for warning in warnings)


def test_a_breach_that_no_member_causes_is_warned_of():
    result = alone({"a": STORE | {"bus": 3}}, {"own_loads": True, "vm_min_pu": 0.99})
    assert envelopes(result, "a")[0, 0] == 0
    assert any("no envelopes hold" in warning for warning in result.warnings)


def test_it_needs_members():
    scenario = "time: {start: 2024-06-01, duration: 1h, step: 1h}\nagents: {operator: {kind: operating_envelopes}}"
    assert "add `members`" in refusal(scenario)


def test_the_agent_of_a_members_bus_commands_the_networks_own_devices_there():
    pp.create_sgen(net := village(), 3, 0.2, type="PV")
    at_buses = {"members": True, "agents": {"rule": {"kind": "self_consumption", "parent": "operator"}}}
    result = run_on(net, {"as_devices": True, "vm_max_pu": 1.03}, each_load_bus=at_buses, agents=OPERATOR)
    assert result.kpis["curtailed_kwh"] > 50
    assert result.kpis["vm_max_pu"] < 1.03002


def test_an_empty_store_takes_no_share_of_the_export():
    devices = {"store": STORE | {"soc": 0}, "roof": {"kind": "pv", "available_kw": 50}}
    members = {name: {"devices": [name]} for name in devices}
    result = run_on(None, {"max_export_kw": 30}, devices=devices, members=members, agents=OPERATOR)
    assert envelopes(result, devices)[:, 1] == near([0, 30])


@pytest.mark.parametrize("kind", ["economic_mpc", "switch_control"])
def test_a_pump_waits_for_an_envelope_that_its_pulse_fits_in(kind):
    """It needs 40 kW for a quarter of an hour, and has them only in the second hour."""
    tank = {"volume_m3": 25, "min_m3": 10, "max_m3": 40, "head_m": 330, "efficiency": 0.9, "demand_m3_per_h": 10}
    devices = {"tower": {"kind": "water_tower", "pump_kw": 40, **tank}, "roof": {"kind": "pv", "available_kw": [9, 0]}}
    members = {name: {"devices": [name]} for name in devices}
    agents = OPERATOR | {"own": {"kind": kind, "parent": "operator", "devices": ["tower"]}}
    sections = {"devices": devices, "members": members, "agents": agents, "market": {"buy_per_kwh": [0.1, 0.3]}}
    first_kw, second_kw = values(run_on(None, {"max_import_kw": [30, 50]}, 2, **sections), "tower", "p_kw")
    assert first_kw == near(0, 0.01) and second_kw > 4
