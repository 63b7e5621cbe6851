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
