"""A network's own elements as devices, with their profiles and limits."""

import pandapower as pp
import pandas as pd
import pytest
from pandapower.timeseries import DFData

import cosim
from support import near, run, run_on, values, village

pytestmark = pytest.mark.filterwarnings("ignore")


def with_profiles():
    """As SimBench has them: local time, with the hour from 02:00 twice. Each row's value is its number."""
    net, times = village(), pd.date_range("2016-10-30", periods=20, freq="15min", tz="Europe/Berlin")
    table = pd.DataFrame({"time": times.strftime("%d.%m.%Y %H:%M"), "rows": range(20)})
    pp.create_sgen(net, 3, 0.001, sn_mva=0.03, type="PV")
    pp.create_storage(net, 2, -0.002, 0.01, sn_mva=0.004)
    net.load["profile"], net.sgen["profile"], net.storage["profile"] = ["H0", None], "rows", "rows"
    loads = table.assign(H0_pload=table.rows / 10, H0_qload=-0.5)
    net.profiles = {"load": loads, "renewables": table, "powerplants": table[["time"]], "storage": table}
    return net


def saved(net, keys):
    time = "time: {start: 2016-10-30, duration: 5h, step: 1h, zone: Europe/Berlin}\n"
    return run(time + f"grid: {{network: net.json, {keys}}}", {"net.json": pp.to_json(net).encode()})


def test_a_saved_network_follows_its_profiles_through_the_change_of_the_clocks():
    result = saved(with_profiles(), "as_devices: true")
    assert values(result, "sgen:0", "p_kw") == near([-1.5, -5.5, -9.5, -13.5, -17.5])
    assert values(result, "storage:0", "p_kw") == near([-3, -11, -19, -27, -35])
    assert values(result, "load:0", "p_kw") == near([6, 22, 38, 54, 70])
    assert (values(result, "load:0", "q_kvar")[0], values(result, "load:1", "p_kw")[0]) == near((-5, 30))


def test_a_mapping_changes_groups_and_single_elements():
    changes = "{sgen: {scale: 2, power_factor: 0.8}, storage: {kind: battery, soc: 0.25}, 'load:0': false}"
    result = saved(with_profiles(), f"as_devices: {changes}")
    assert (values(result, "sgen:0", "p_kw")[0], values(result, "sgen:0", "q_kvar")[0]) == near((-3, 2.25))
    assert values(result, "storage:0", "soc")[-1] == 0.25
    assert values(result, "grid", "own_kw")[0] == near(40)
    assert "load:0 run at their rated power" in result.warnings[0]
    with pytest.raises(cosim.InputError, match=r"has no 'loads', which `as_devices` names. Did you mean 'load'"):
        run_on(village(), {"as_devices": {"loads": {}}})


def test_controllers_of_an_object_become_devices_or_are_warned_of():
    net = village()
    net.ext_grid.vm_pu = 1.06
    pp.control.DiscreteTapControl(net, 0, 0.985, 1.02)
    pp.control.ConstControl(
        net, "load", "p_mw", [1], profile_name=["a"], data_source=DFData(pd.DataFrame({"a": [0.01, 0.02]}))
    )
    warnings = " ".join(run_on(net).warnings)
    assert "DiscreteTapControl" in warnings and "load:1" in warnings
    result = run_on(net, {"as_devices": True}, 2)
    assert (values(result, "load:1", "p_kw"), values(result, "tap_changer:0", "tap")) == ([10, 20], [2, 2])
    with pytest.raises(cosim.InputError, match="has 2 rows"):
        run_on(net, {"as_devices": True}, 3)


def test_each_bus_has_its_own_limit_unless_the_scenario_states_one():
    net = village()
    net.bus["min_vm_pu"] = [0.9, 0.995, 0.0, None]
    (warning,) = run_on(net, {"own_limits": True}).warnings
    assert "at bus:1, below the limit of 0.995 pu" in warning
    assert run_on(net, {"own_limits": True, "vm_min_pu": 0.9}).warnings == []


def with_controller(index, **keys):
    net, data = village(), pd.DataFrame({"a": [0.001, 0.002, 0.003, 0.004, 0.005]}, index)
    pp.control.ConstControl(net, "load", "p_mw", [0, 1], ["a", "a"], DFData(data), **keys)
    return saved(net, "as_devices: true")


@pytest.mark.parametrize("factors", [[2, 0.5], pd.Series([2, 0.5]).to_numpy(), pd.Series([2, 0.5])])
def test_a_controllers_rows_go_by_their_index_and_each_element_has_its_factor(factors):
    result = with_controller([4, 0, 1, 3, 2], scale_factor=factors)
    assert values(result, "load:0", "p_kw") == near([4, 6, 10, 8, 2])
    assert (values(result, "load:1", "p_kw"), result.warnings) == (near([1, 1.5, 2.5, 2, 0.5]), [])


@pytest.mark.parametrize("index", [[5, 4, 3, 2, 1], pd.date_range("2020", periods=5, freq="h")[::-1]])
def test_an_index_that_does_not_count_the_steps_gives_their_order_and_a_warning(index):
    result = with_controller(index)
    assert values(result, "load:0", "p_kw") == near([5, 4, 3, 2, 1])
    assert "index does not count the steps 0 to 4" in result.warnings[0]


def with_tap(**columns):
    net = pp.create_empty_network()
    pp.create_ext_grid(net, pp.create_buses(net, 2, [20, 0.4])[0], vm_pu=1.05)
    pp.create_transformer(net, 0, 1, "0.4 MVA 20/0.4 kV")
    net.trafo = net.trafo.assign(**columns)
    pp.control.DiscreteTapControl(net, 0, 0.985, 1.02)
    return net


@pytest.mark.parametrize(("degree", "side", "percent"), [(180, "lv", 2.5), (-150, "hv", 2.5), (170, "hv", -2.5)])
def test_a_tap_with_an_angle_moves_as_pandapowers_controller_moves_it(degree, side, percent):
    net = with_tap(tap_step_degree=float(degree), tap_side=side, tap_step_percent=percent)
    result = saved(net, "as_devices: true")
    pp.runpp(net, numba=False, run_control=True)
    assert values(result, "tap_changer:0", "tap")[0] == net.trafo.tap_pos[0] != 0
    assert values(result, "bus:1", "vm_pu")[0] == near(net.res_bus.vm_pu[1], 1e-6)


def test_a_tap_with_a_table_moves_the_way_that_the_table_says():
    net = with_tap(tap_dependency_table=True, id_characteristic_table=0, tap_changer_type="Tabular")
    steps = pd.Series(range(-2, 3))
    table = {"id_characteristic": 0, "step": steps, "voltage_ratio": 1 - 0.04 * steps, "angle_deg": 0.0}
    net["trafo_characteristic_table"] = pd.DataFrame(table | {"vk_percent": 6.0, "vkr_percent": 1.4})
    assert values(saved(net, "as_devices: true"), "bus:1", "vm_pu")[0] == near(1.05 / 1.04)


@pytest.mark.parametrize("columns", [{"tap_step_degree": 90.0}, {"tap_changer_type": "Ideal"}])
def test_a_phase_shifter_stays_where_it_is_and_is_named(columns):
    result = saved(with_tap(**columns), "as_devices: true")
    assert values(result, "tap_changer:0", "tap") == [0] * 5
    assert "only shifts the phase angle" in result.warnings[0]
