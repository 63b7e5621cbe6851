"""What agents can ask of the network, and the flows in its branches, against pandapower and OpenDSS."""

import numpy as np
import pandapower as pp
import pytest

import cosim
from cosim.scenario.loader import load
from cosim.sensing.network_view import EXCHANGE, NetworkView
from support import near, run, run_on, values, village

pytestmark = pytest.mark.filterwarnings("ignore")
FLOWS = ("p_kw", "q_kvar", "current_a")
ROOF = {"kind": "pv", "bus": 3, "phase": "b", "available_kw": 15}


def flows(result, branch):
    return [values(result, branch, key)[0] for key in FLOWS]


def asking(question):
    answers = []

    class Asker(cosim.Agent):
        def control(self, seen):
            answers.append(question(seen))

    return {"asker": {"kind": Asker, "devices": []}}, answers


@pytest.mark.parametrize("options", [{}, {"enforce_q_lims": True}], ids=["ours", "pandapower's solver"])
def test_a_branch_records_the_flow_at_its_first_bus(options):
    net = village()
    pp.set_user_pf_options(net, **options)
    result = run_on(net, {"record_flows": True})
    pp.runpp(net, numba=False)
    assert flows(result, "line:1") == near(1000 * net.res_line.loc[1, ["p_from_mw", "q_from_mvar", "i_from_ka"]].values)
    assert flows(result, "trafo:0") == near(1000 * net.res_trafo.loc[0, ["p_hv_mw", "q_hv_mvar", "i_hv_ka"]].values)


def test_in_three_phases_the_powers_add_up_and_the_current_is_the_highest():
    result = run_on(net := village(), {"record_flows": True, "phases": 3}, devices={"roof": ROOF})
    pp.create_asymmetric_sgen(net, 3, p_b_mw=0.015)
    pp.runpp_3ph(net, numba=False)
    line = 1000 * net.res_line_3ph.loc[0]
    p_kw, q_kvar, current_a = (line.filter(regex=f"^{key}_[abc]_from") for key in "pqi")
    assert flows(result, "line:0") == near([p_kw.sum(), q_kvar.sum(), current_a.max()], 0.01)


def test_a_feeders_line_records_what_opendss_gives():
    dss = pytest.importorskip("opendssdirect").dss.NewContext()
    script = """
        New Circuit.lane basekv=12.47 bus1=source
        New Line.main source mid length=8 units=km r1=0.4 x1=0.5 r0=0.9 x0=1.4
        New Line.spur bus1=mid.2 bus2=end.2 phases=1 length=3 units=km r1=0.8 x1=0.6
        New Load.farm bus1=end.2 phases=1 kv=7.2 kw=300 pf=0.9
        Set voltagebases=[12.47]
        CalcV
    """
    scenario = "time: {start: 2024-06-01, duration: 1h, step: 1h}\ngrid: {network: lane.dss, record_flows: true}"
    result = run(scenario, {"lane.dss": script})
    dss(script + "\nset tolerance=1e-8\nsolve")
    for name, phases in (("main", 3), ("spur", 1)):
        dss.Circuit.SetActiveElement(f"line.{name}")
        powers, currents = np.array(dss.CktElement.Powers()), np.array(dss.CktElement.CurrentsMagAng())
        expected = [*powers[: 2 * phases].reshape(-1, 2).sum(axis=0), currents[: 2 * phases : 2].max()]
        assert flows(result, f"line:{name}") == near(expected, 0.02)


def test_a_line_that_fails_for_half_a_step_carries_half_the_energy():
    events = [{"kind": "line_outage", "line": 1, "at": "2024-06-01 00:30", "for": "30min"}]
    pp.runpp(net := village(), numba=False)
    result = run_on(village(), {"record_flows": True}, events=events)
    assert values(result, "line:1", "p_kw") == near([500 * net.res_line.p_from_mw[1]])


def test_agents_and_wires_read_a_flow_that_is_not_recorded():
    agents, answers = asking(lambda seen: seen.state("line:1", "p_kw"))
    tap = {"kind": "load", "bus": 0, "demand_kw": {"from": "line:1.p_kw", "initial": 0}}
    result = run_on(net := village(), hours=2, agents=agents, devices={"tap": tap})
    pp.runpp(net, numba=False)
    assert answers == values(result, "tap", "p_kw") == near([0, 1000 * net.res_line.p_from_mw[1]])


def test_a_what_if_has_the_voltage_upstream_the_present_tap_and_the_phases():
    agents, answers = asking(lambda seen: seen.power_flow({"roof": -25}))
    devices = {"roof": ROOF, "oltc": {"kind": "tap_changer", "trafo": 0, "band_pu": [0.985, 1.02]}}
    result = run_on(net := village(), {"phases": 3, "vm_pu": [1.06, 1.0]}, 2, devices=devices, agents=agents)
    assert values(result, "oltc", "tap")[0] == 2
    pp.create_asymmetric_sgen(net, 3, p_b_mw=0.025)
    net.trafo.tap_pos = 2
    pp.runpp_3ph(net, numba=False)
    for key in ("vm_a_pu", "vm_b_pu"):
        assert list(answers[1].phases[key].values()) == near(net.res_bus_3ph[key].tolist(), 1e-5)


def test_without_foresight_a_what_if_has_the_last_voltage_upstream():
    agents, answers = asking(lambda seen: seen.power_flow().vm_pu["bus:0"])
    run_on(village(), {"vm_pu": [1.0, 1.03, 0.97]}, 3, agents=agents, sensors={"foresight": False})
    assert answers == near([1.0, 1.0, 1.03])


def test_a_linearisation_predicts_another_power_flow():
    """The load at bus 3 draws 3 kW less and 2 kvar more."""
    time = {"start": "2024-06-01", "duration": "1h", "step": "1h"}
    view = NetworkView(load({"time": time, "grid": {"network": (net := village())}}))
    linear = view.linearise(np.zeros(4, complex), np.array([2, 3]), scale_kw=10)
    predicted = linear.at(np.array([0, -3 + 2j]))
    pp.create_load(net, 3, -0.003, 0.002)
    pp.runpp(net, numba=False)
    assert predicted[:4].real == near(net.res_bus.vm_pu.values, 2e-5)
    assert np.abs(predicted[view.rows.tolist().index(4 + 1)]) == near(net.res_line.loading_percent[1], 0.03)
    assert predicted[EXCHANGE].real == near(1000 * net.res_ext_grid.p_mw[0], 0.01)
