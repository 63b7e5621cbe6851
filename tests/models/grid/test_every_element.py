"""Every element table and power-flow option of pandapower, against `runpp` on a net that none of our code has seen."""

import inspect
import os

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

from cosim.grid import Outages
from models.grid import AcGrid
from support import near, run_on, values, village

pytestmark = pytest.mark.filterwarnings("ignore")
ALL = "ALL_NETWORKS" in os.environ
"""Without it, a sample of the cases runs."""


def behind_a_tcsc(net):
    pp.create_load(net, bus := pp.create_bus(net, 0.4), 0.01)
    pp.create_tcsc(net, 3, bus, 0.02, -0.2, 0, 160, controllable=False)


def converters(net, far_bus=3, mode="q_mvar", value=0.0):
    near_end, far_end = pp.create_bus_dc(net, 0.8), pp.create_bus_dc(net, 0.8)
    pp.create_line_dc_from_parameters(net, near_end, far_end, 0.1, 0.1, 1)
    pp.create_vsc(
        net,
        1,
        near_end,
        0.01,
        0.05,
        0.01,
        control_mode_ac="q_mvar",
        control_value_ac=0,
        control_mode_dc="vm_pu",
        control_value_dc=1,
    )
    pp.create_vsc(
        net,
        far_bus,
        far_end,
        0.01,
        0.05,
        0.01,
        control_mode_ac=mode,
        control_value_ac=value,
        control_mode_dc="p_mw",
        control_value_dc=0.005,
    )
    return far_end


def behind_converters(net):
    pp.create_load(net, bus := pp.create_bus(net, 0.4), 0.01)
    converters(net, bus, "slack", 1.0)


def direct_current_source(net):
    pp.create_source_dc(net, bus := pp.create_bus_dc(net, 0.8), 1.0)
    pp.create_line_dc_from_parameters(net, bus, end := pp.create_bus_dc(net, 0.8), 0.1, 0.1, 1)
    pp.create_vsc(
        net,
        3,
        end,
        0.01,
        0.05,
        0.01,
        control_mode_ac="q_mvar",
        control_value_ac=0,
        control_mode_dc="p_mw",
        control_value_dc=0.005,
    )


def stacked_converter(net):
    plus, minus = pp.create_bus_dc(net, 0.8), pp.create_bus_dc(net, 0.8)
    pp.create_vsc_stacked(
        net,
        3,
        plus,
        minus,
        0.01,
        0.05,
        0.01,
        control_mode_ac="q_mvar",
        control_value_ac=0.002,
        control_mode_dc="vm_pu",
        control_value_dc=1,
    )


def three_windings(net):
    pp.create_buses(net, 2, [10, 0.4])
    pp.create_transformer3w_from_parameters(net, 0, 4, 5, 20, 10, 0.4, 1, 0.6, 0.4, 6, 6, 6, 1, 1, 1, 2, 0.5)
    pp.create_loads(net, [4, 5], 0.1)


def switches(net):
    pp.create_load(net, bus := pp.create_bus(net, 0.4), 0.01)
    pp.create_switch(net, 3, bus, "b", z_ohm=0.05)
    pp.create_switch(net, 3, pp.create_line(net, 1, 3, 0.5, "NAYY 4x150 SE"), "l", closed=False)


ELEMENTS = {
    "load": lambda net: pp.create_load(net, 3, 0.02, 0.01, const_z_p_percent=30, const_i_q_percent=60, scaling=0.8),
    "sgen": lambda net: pp.create_sgen(net, 3, 0.05, -0.02, min_q_mvar=0, max_q_mvar=0, max_p_mw=0.01),
    "motor": lambda net: pp.create_motor(net, 3, 0.02, 0.8, efficiency_percent=90, loading_percent=70),
    "asymmetric_load": lambda net: pp.create_asymmetric_load(net, 3, 0.01, 0.002, q_c_mvar=0.003, scaling=2),
    "asymmetric_sgen": lambda net: pp.create_asymmetric_sgen(net, 3, p_b_mw=0.01),
    "storage": lambda net: pp.create_storage(net, 3, -0.01, 0.1, 0.002),
    "gen": lambda net: pp.create_gen(net, 3, 0.02, 0.99, min_q_mvar=-0.01, max_q_mvar=0.01, slack_weight=1),
    "switch": switches,
    "shunt": lambda net: pp.create_shunt(net, 3, -0.01, 0.001, step=2, max_step=3),
    "svc": lambda net: pp.create_svc(net, 3, 1, -10, 0.97, 145, controllable=False),
    "ssc": lambda net: pp.create_ssc(net, 3, 0, 0.1, 0.97),
    "vsc": behind_converters,
    "line_dc": converters,
    "load_dc": lambda net: pp.create_load_dc(net, converters(net), 0.003),
    "source_dc": direct_current_source,
    "vsc_stacked": stacked_converter,
    "ext_grid": lambda net: pp.create_ext_grid(net, 3, 0.99, -150),
    "trafo3w": three_windings,
    "impedance": lambda net: pp.create_impedance(net, 1, 3, 0.5, 0.3, 1, rtf_pu=0.6),
    "tcsc": behind_a_tcsc,
    "dcline": lambda net: pp.create_dcline(net, 1, 3, 0.01, 2, 0.0001, 0.99, 0.97),
    "ward": lambda net: pp.create_ward(net, 3, 0.01, 0.002, 0.02, 0.004),
    "xward": lambda net: pp.create_xward(net, 3, 0.01, 0.002, 0.02, 0.004, 0.1, 0.5, 1.0),
}
OPTIONS = {
    "algorithm": "iwamoto_nr",
    "calculate_voltage_angles": False,
    "init": "results",
    "max_iteration": 50,
    "tolerance_mva": 1e-10,
    "trafo_model": "pi",
    "trafo_loading": "power",
    "enforce_p_lims": True,
    "enforce_q_lims": True,
    "check_connectivity": False,
    "voltage_depend_loads": False,
    "consider_line_temperature": True,
    "distributed_slack": True,
    "tdpf": True,
    "switch_rx_ratio": 0.3,
    "trafo3w_losses": "star",
    "neglect_open_switch_branches": True,
}


def assert_agrees_with_runpp(make, **grid):
    """With a device at bus 2, where no load depends on the voltage."""
    ours, theirs = village(), village()
    for net in (ours, theirs):
        make(net)
        if len(net.svc) + len(net.tcsc) + len(net.vsc) + len(net.vsc_stacked):
            net.trafo.shift_degree = 0  # pandapower starts these from flat angles
    pp.create_sgen(theirs, 2, -0.012, -0.009)
    pp.runpp(theirs, numba=False, lightsim2grid=False)
    result = run_on(ours, grid, devices={"it": {"kind": "load", "bus": 2, "demand_kw": 12, "power_factor": 0.8}})
    assert not [warning for warning in result.warnings if "fast path" in warning]
    for table, column, tolerance in [
        ("bus", "vm_pu", 1e-6),
        *((t, "loading_percent", 1e-3) for t in ("line", "trafo")),
    ]:
        found = [values(result, f"{table}:{index}", column)[0] for index in theirs[table].index]
        assert np.nan_to_num(found).tolist() == near(theirs[f"res_{table}"][column].fillna(0).tolist(), tolerance)
    loads = ("load", "motor", "asymmetric_load", "ward")
    load_kw = 12 + 1000 * sum(theirs[f"res_{table}"].p_mw.sum() for table in loads)
    assert values(result, "grid", "p_kw") == near([1000 * theirs.res_ext_grid.p_mw.sum()], 1e-3)
    assert (result.kpis["unserved_kwh"], result.kpis["balance_error_kwh"]) == near((0, 0), 1e-3)
    return result.kpis["load_kwh"], load_kw


def test_every_table_and_option_has_a_case():
    tables = {name for name, table in village().items() if isinstance(table, pd.DataFrame) and name[:4] != "res_"}
    in_every_case = {"bus", "line", "trafo", "bus_dc"}
    # pandapower has a table for bipolar converters, but no power flow.
    no_power_flow = {"measurement", "pwl_cost", "poly_cost", "controller", "group", "vsc_bipolar"}
    assert {name for name in tables if name[0] != "_"} - in_every_case - no_power_flow == set(ELEMENTS)
    assert set(inspect.signature(pp.runpp).parameters) - set(OPTIONS) == {
        "net",
        "kwargs",
        "run_control",
        "tdpf_delay_s",
    }


@pytest.mark.parametrize("table", ELEMENTS if ALL else ["load", "ward", "tcsc", "vsc"])
def test_an_element_acts_as_in_pandapower(table):
    ours_kw, theirs_kw = assert_agrees_with_runpp(ELEMENTS[table])
    if table not in (
        "load",
        "xward",
    ):  # pandapower solves the first with its bus's mean shares, and adds losses to the other
        assert ours_kw == near(theirs_kw, 1e-3)


def test_elements_as_devices_give_the_networks_own_power_flow():
    def make(net):
        for table in ("sgen", "motor", "asymmetric_load", "asymmetric_sgen", "storage", "gen", "ward"):
            ELEMENTS[table](net)

    ours_kw, theirs_kw = assert_agrees_with_runpp(make, as_devices=True)
    assert ours_kw == near(theirs_kw, 1e-3)


@pytest.mark.parametrize("option", OPTIONS if ALL else ["trafo_model", "distributed_slack"])
def test_a_saved_option_acts_as_in_pandapower(option):
    def make(net):
        needs = {"voltage_depend_loads": "load", "trafo3w_losses": "trafo3w", "enforce_p_lims": "sgen"}
        needs |= dict.fromkeys(("enforce_q_lims", "distributed_slack"), "gen")
        ELEMENTS[needs.get(option, "switch")](net)
        net.line = net.line.assign(
            temperature_degree_celsius=70.0, alpha=0.004, tdpf=True, conductor_outer_diameter_m=0.02
        )
        pp.set_user_pf_options(net, **{option: OPTIONS[option]})

    assert_agrees_with_runpp(make)


def test_motors_wards_and_asymmetric_loads_are_shed_and_dropped():
    """70 kW of loads, a motor of 15.56, 24 on single phases and a ward of 30."""
    net = village()
    for table in ("motor", "asymmetric_load", "ward"):
        ELEMENTS[table](net)
    outage = [{"kind": "grid_outage", "at": "2024-06-01", "for": "1h"}]
    assert run_on(net, events=outage).kpis["unserved_kwh"] == near(139.556, 1e-3)
    assert run_on(net, {"own_loads": False}).kpis["import_kwh"] < 1


def test_a_bus_without_a_branch_keeps_its_load_and_can_be_an_island():
    net = village()
    pp.create_load(net, pp.create_bus(net, 0.4), 0.007)
    assert run_on(net).kpis["unserved_kwh"] == near(7)
    result = run_on(net, devices={"store": {"kind": "battery", "bus": 4, "capacity_kwh": 50, "max_kw": 10}})
    assert values(result, "store", "p_kw") == near([-7])


def test_an_island_with_a_generator_at_its_first_bus_is_read():
    net = village()
    net.ext_grid = net.ext_grid.iloc[:0]
    pp.create_gen(net, 0, 0.05, 1.03)
    (island,) = AcGrid(network=net, islanded=True).sections(Outages(grid=True))
    assert island.own_kw == near(20)


def test_a_network_on_which_the_fast_path_is_wrong_goes_to_pandapower(monkeypatch):
    from models.grid import conversion

    right = conversion.branch_vectors
    monkeypatch.setattr(conversion, "branch_vectors", lambda *given: [1.1 * y for y in right(*given)])
    result = run_on(net := village())
    pp.runpp(net, numba=False)
    assert result.kpis["vm_min_pu"] == near(net.res_bus.vm_pu.min(), 1e-7)
    assert "fast path" in result.warnings[0]
