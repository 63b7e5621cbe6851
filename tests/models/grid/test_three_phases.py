"""pandapower networks in three phases, against `runpp_3ph`."""

import pandapower as pp
import pytest

import cosim
from support import near, run_on, values, village

pytestmark = pytest.mark.filterwarnings("ignore")
THREE = {"phases": 3}


def uneven(vector_group="Dyn"):
    net = village()
    net.trafo["vector_group"] = vector_group
    pp.create_asymmetric_load(net, 3, p_a_mw=0.012, q_a_mvar=0.004, p_c_mw=0.002)
    pp.create_asymmetric_load(net, 2, p_b_mw=0.009, type="delta")
    return net


def assert_same(result, net):
    pp.runpp_3ph(net, numba=False)
    for column in ("vm_a_pu", "vm_b_pu", "vm_c_pu", "unbalance_percent"):
        ours = [values(result, f"bus:{bus}", column)[0] for bus in net.bus.index]
        assert ours == near(net.res_bus_3ph[column].tolist(), 1e-5 if column[0] == "v" else 1e-3)
    assert values(result, "line:1", "loading_percent") == near([net.res_line_3ph.loading_percent[1]], 0.01)
    assert values(result, "trafo:0", "loading_percent") == near([net.res_trafo_3ph.loading_percent[0]], 0.01)
    assert result.kpis["balance_error_kwh"] == near(0)


@pytest.mark.parametrize(("vector_group", "as_devices"), [("Dyn", False), ("Yzn", True), ("YNyn", False)])
def test_a_plant_on_one_phase_beside_wye_and_delta_loads(vector_group, as_devices):
    roof = {"kind": "pv", "bus": 3, "phase": "b", "available_kw": 15}
    result = run_on(net := uneven(vector_group), THREE | {"as_devices": as_devices}, devices={"roof": roof})
    pp.create_asymmetric_sgen(net, 3, p_b_mw=0.015)
    assert_same(result, net)
    assert result.kpis["load_kwh"] == near(93)
    assert result.kpis["max_unbalance_percent"] == near(net.res_bus_3ph.unbalance_percent.max(), 1e-3)
    assert "on phase a" in result.warnings[0] if result.warnings else result.kpis["vm_min_pu"] > 0.9


def test_a_tap_and_the_voltage_upstream_act_on_each_phase():
    oltc = {"kind": "tap_changer", "trafo": 0, "band_pu": [0.985, 1.02]}
    result = run_on(net := uneven(), THREE | {"vm_pu": 1.06}, devices={"oltc": oltc})
    assert values(result, "oltc", "tap") == [2]
    net.ext_grid.vm_pu, net.trafo.tap_pos = 1.06, 2
    assert_same(result, net)


def test_a_battery_carries_what_a_line_outage_cuts_off():
    store = {"kind": "battery", "bus": 2, "capacity_kwh": 500, "max_kw": 200}
    outage = {"kind": "line_outage", "line": 0, "at": "2024-06-01", "for": "1h"}
    result = run_on(net := uneven(), THREE, devices={"store": store}, events=[outage])
    net.line.loc[0, "in_service"] = False
    pp.create_ext_grid(net, 2, va_degree=-150, s_sc_max_mva=1e7, rx_max=0.1, r0x0_max=0.1, x0x_max=1)
    pp.runpp_3ph(net, numba=False)
    assert values(result, "bus:3", "vm_a_pu") == near([net.res_bus_3ph.vm_a_pu[3]], 1e-5)
    losses_kw = 1000 * net.res_line_3ph.loc[1, ["pl_a_mw", "pl_b_mw", "pl_c_mw"]].sum()
    assert values(result, "store", "p_kw") == near([-93 - losses_kw], 1e-3)


def test_what_has_no_model_in_three_phases_is_refused_by_name():
    def refusal(net, **sections):
        with pytest.raises(cosim.InputError) as caught:
            run_on(net, THREE, **sections)
        return str(caught.value)

    pp.create_gen(net := village(), 3, 0.01)
    assert "gen:0" in refusal(net)
    (net := village()).line.loc[1, "r0_ohm_per_km"] = None
    assert "line 1 has no r0_ohm_per_km" in refusal(net)
    store = {"kind": "battery", "bus": 2, "phase": "a", "capacity_kwh": 5, "max_kw": 2}
    outage = {"kind": "grid_outage", "at": "2024-06-01", "for": "1h"}
    assert "devices.store: would have to form" in refusal(village(), devices={"store": store}, events=[outage])
    agents = {"mpc": {"kind": "switch_control"}}
    assert "agents.mpc: switch_control has a balanced model" in refusal(village(), agents=agents)


def test_a_device_can_take_the_phase_of_the_load_that_it_replaces():
    (net := uneven()).load["in_service"] = False
    roofs = {"devices": {"roof": {"kind": "pv", "phase": "load", "available_kw": 6}}}
    result = run_on(net, THREE | {"own_loads": False}, each_load_bus=roofs)
    net.asymmetric_load["in_service"] = False
    pp.create_asymmetric_sgen(net, 3, p_a_mw=0.006)
    pp.create_asymmetric_sgen(net, 2, p_b_mw=0.006, type="delta")
    assert_same(result, net)


def test_a_class_with_a_phase_of_its_own_keeps_it():
    class Oscillator(cosim.Model):
        phase: float

        def step(self, setpoint, hours):
            return {"p_kw": self.phase}

    result = run_on(
        None, devices={"it": {"kind": Oscillator, "phase": 0.5}, "b": {"kind": "load", "demand_kw": 1, "phase": "b"}}
    )
    assert values(result, "it", "p_kw") == [0.5]
    assert "devices.b.phase has no effect" in result.warnings[0]
