"""The fast path against `pandapower.runpp` on the same network, with the same extra loads."""

import copy

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest

import cosim
from models.grid import AcGrid
from support import near, refusal, run, values

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")


def tapped_with_a_phase_shifter():
    net = pn.create_cigre_network_mv(with_der="all")
    net.switch["closed"] = True
    net.trafo[["tap_side", "tap_changer_type"]] = [["hv", "Ratio"], ["lv", "Ratio"]]
    net.trafo[["tap_neutral", "tap_min", "tap_max", "tap_step_percent"]] = [0, -5, 5, 1.25]
    net.trafo[["tap_pos", "tap_step_degree"]] = [[-2, 0], [3, 20]]
    return net


def fed_from_two_sides():
    net = pn.case33bw()
    pp.create_ext_grid(net, 17, vm_pu=1.01, va_degree=0.5)
    return net


def partly_out_of_service():
    net = pn.create_cigre_network_lv()
    net.bus.loc[43, "in_service"] = False
    net.line.loc[5, "in_service"] = False
    net.load.loc[0, "scaling"] = 0.5
    return net


def voltage_dependent():
    """But for the three loads that get a neighbour: pandapower would make that depend on the voltage too."""
    net = pn.case33bw()
    net.load.loc[3:, ["const_z_p_percent", "const_i_q_percent"]] = 40.0
    return net


def with_reactive_limits():
    net = pn.case14()
    net.gen["max_q_mvar"] = 10.0
    pp.set_user_pf_options(net, enforce_q_lims=True)
    return net


def with_a_dc_line():
    net = pn.case9()
    pp.create_dcline(net, 4, 8, p_mw=10, loss_percent=1, loss_mw=0.1, vm_from_pu=1.0, vm_to_pu=0.99)
    return net


FAST = [
    pn.case9,  # meshed, with generators that hold the voltage
    pn.case14,  # taps and a shunt
    pn.case30,
    pn.case57,
    pn.case118,
    pn.case300,
    pn.case89pegase,  # phase shifters
    pn.case33bw,  # radial, with lines out of service
    pn.mv_oberrhein,  # two grid connections, open switches, a shift of 150°
    pn.create_cigre_network_lv,  # bus switches
    pn.create_cigre_network_hv,
    pn.create_kerber_dorfnetz,
    pn.example_simple,
    pn.example_multivoltage,  # a three-winding transformer, an impedance and wards
    tapped_with_a_phase_shifter,
    fed_from_two_sides,
    partly_out_of_service,
    voltage_dependent,
]


@pytest.mark.parametrize("make", [*FAST, with_reactive_limits, with_a_dc_line])
def test_voltages_loadings_and_exchange_are_those_of_pandapower(make, tmp_path):
    net = make()
    buses = net.load.bus.iloc[:3].tolist()
    swing_kw = 1000 * net.load.p_mw.mean() * np.array([0, 0.3, -0.2])
    devices = {
        f"extra {i}": {"kind": "load", "bus": bus, "demand_kw": swing_kw, "power_factor": 0.8}
        for i, bus in enumerate(buses)
    }
    time = {"start": "2024-01-01", "duration": "3h", "step": "1h"}
    pp.to_json(net, str(tmp_path / "net.json"))
    result = cosim.run({"time": time, "grid": {"network": tmp_path / "net.json"}, "devices": devices})
    assert (AcGrid(network=net).network.reference is None) == (make in FAST)

    def ours(table, attribute, step):
        return [values(result, f"{table}:{index}", attribute)[step] for index in net[table].index]

    for step in (0, 2):
        reference = copy.deepcopy(net)
        pp.create_sgens(reference, buses, p_mw=-swing_kw[step] / 1000, q_mvar=-0.75 * swing_kw[step] / 1000)
        pp.runpp(reference, numba=False, lightsim2grid=False, tolerance_mva=1e-9, max_iteration=30)
        assert ours("bus", "vm_pu", step) == near(reference.res_bus.vm_pu.tolist(), 1e-7)
        for table in ("line", "trafo", "trafo3w"):
            expected = reference[f"res_{table}"].loading_percent.fillna(0).tolist()
            assert np.nan_to_num(ours(table, "loading_percent", step)).tolist() == near(expected, 1e-4)
        assert values(result, "grid", "p_kw")[step] == near(1000 * reference.res_ext_grid.p_mw.sum(), 1e-3)
        assert values(result, "grid", "q_kvar")[step] == near(1000 * reference.res_ext_grid.q_mvar.sum(), 1e-3)
    assert result.kpis["balance_error_kwh"] == near(0, 1e-3)


def test_the_feeder_of_baran_and_wu_has_its_published_losses():
    result = run("""
        time: {start: 2024-01-01, duration: 1h, step: 1h}
        grid: {network: {pandapower: case33bw}}
    """)
    assert result.kpis["losses_kwh"] == near(202.68, 0.01)
    assert result.kpis["load_kwh"] == near(3715)


def test_own_loads_can_be_dropped():
    result = run("""
        time: {start: 2024-01-01, duration: 1h, step: 1h}
        grid: {network: {pandapower: case33bw}, own_loads: false}
    """)
    assert (result.kpis["import_kwh"], result.kpis["vm_min_pu"]) == (near(0), near(1))


def test_a_step_without_a_solution_leaves_no_stale_voltage_and_is_named():
    result = run("""
        time: {start: 2024-01-01, duration: 3h, step: 1h}
        grid: {network: FEEDER}
        devices:
          mill: {kind: load, bus: end, demand_kw: [20, 9000, 20]}
    """)
    first, second, third = values(result, "bus:2", "vm_pu")
    assert np.isnan(second)
    assert third == near(first, 1e-9)
    assert (result.kpis["diverged_steps"], result.kpis["vm_min_pu"]) == (1, near(first))
    assert "2024-01-01 01:00 UTC: the power flow has no solution" in result.warnings[0]


def test_each_breach_says_which_where_and_when():
    result = run("""
        time: {start: 2024-01-01, duration: 3h, step: 1h}
        grid: {network: FEEDER, vm_min_pu: 0.97, vm_max_pu: 1.02, max_loading_percent: 50,
               max_import_kw: 60, max_export_kw: 100}
        devices:
          mill: {kind: load, bus: end, demand_kw: [70, 80, 0]}
          roof: {kind: pv, bus: end, available_kw: [0, 0, 150]}
    """)
    text = "\n".join(result.warnings)
    assert len(result.warnings) == 5
    assert "at bus:2 (end), below the limit of 0.97 pu (the worst of 2 times, from 2024-01-01 00:00" in text
    assert "02:00 UTC: the voltage is 1.0758 pu at bus:2 (end), above" in text
    assert "02:00 UTC: the loading is 74.5% at line:0 (cable)" in text
    assert "01:00 UTC: the import is" in text
    assert "02:00 UTC: the export is 139.3" in text


def test_a_bus_without_a_network_is_refused():
    assert "no `grid.network`" in refusal("""
        time: {start: 2024-01-01, duration: 1h, step: 1h}
        devices: {mill: {kind: load, bus: 4, demand_kw: 1}}
    """)


def test_a_step_on_the_brink_of_collapse_does_not_lead_the_next_astray():
    grid = AcGrid(network=pn.case33bw())
    plant, kva = grid.plant(), np.zeros(grid.node_count, complex)
    for extra_kw in (2000, 2400, 2430, 9000, 2430):
        plant.solve(kva + extra_kw * (np.arange(33) == 17))
        assert plant.solve(kva).vm_pu.min() == near(0.91309, 1e-5)
