"""Inverter curves, tap changers and the voltage upstream, in the plant."""

import os

import numpy as np
import pandapower as pp
import pytest

import cosim
from support import Script, commanded, near, run_on, values, village

pytestmark = pytest.mark.filterwarnings("ignore")
OLTC = {"kind": "tap_changer", "trafo": 0, "band_pu": [0.985, 1.02]}


def test_a_plant_gives_reactive_power_within_what_its_active_power_leaves():
    result = commanded({"kind": "pv", "available_kw": [3, 4, 7], "inverter_kva": 5}, [{"q_kvar": -9}] * 3)
    assert values(result, "it", "q_kvar") == near([-4, -3, 0])
    assert values(result, "it", "curtailed_kw") == near([0, 0, 2])


def test_a_power_factor_draws_reactive_power_and_narrows_the_inverter():
    result = commanded({"kind": "wind", "available_kw": [2, 9], "inverter_kva": 5, "power_factor": 0.8}, [None] * 2)
    assert (values(result, "it", "p_kw"), values(result, "it", "q_kvar")) == (near([-2, -4]), near([1.5, 3]))


def test_a_loads_reactive_series_is_curtailed_with_it():
    load = {"kind": "load", "demand_kw": [10, 0], "demand_kvar": [4, -1], "curtail_max": 1}
    assert values(commanded(load, [{"curtail": 0.5}] * 2), "it", "q_kvar") == near([2, -1])


@pytest.mark.parametrize("seed", range(int(os.environ.get("CURVE_SAMPLES", 3))))
def test_steep_curves_settle_where_pandapower_has_them_on_their_curves(seed):
    random, devices = np.random.default_rng(seed), {}
    for number in range(4):
        knee, cap, width = random.uniform(0.99, 1.04), random.uniform(1.02, 1.06), 10 ** random.uniform(-3, -1.3)
        devices[f"roof {number}"] = {
            "kind": "pv",
            "bus": int(random.integers(1, 4)),
            "available_kw": random.uniform(0, 100, 4),
            "inverter_kva": 100,
            "volt_var": [[0.95, -0.4], [0.95 + width, 0], [knee + 0.02, 0], [knee + 0.02 + width, 0.44]],
            "volt_watt": [[cap, 1], [cap + width, 0]],
        }
    result = run_on(net := village(), {"vm_pu": 1.02, "max_loading_percent": 500}, 4, devices=devices)
    assert result.warnings == []
    drawn = {name: [values(result, name, key)[-1] for key in ("p_kw", "q_kvar")] for name in devices}
    for name, (p_kw, q_kvar) in drawn.items():
        pp.create_load(net, devices[name]["bus"], p_kw / 1000, q_kvar / 1000)
    net.ext_grid.vm_pu = 1.02
    pp.runpp(net, numba=False)
    for name, roof in devices.items():
        var, watt = (
            100 * np.interp(net.res_bus.vm_pu[roof["bus"]], *np.transpose(roof[key]))
            for key in ("volt_var", "volt_watt")
        )
        fed_kw = min(watt, roof["available_kw"][-1])
        room_kvar = (100**2 - fed_kw**2) ** 0.5
        assert drawn[name] == near([-fed_kw, np.clip(var, -room_kvar, room_kvar)], 0.02)


def test_volt_watt_keeps_in_a_battery_what_it_may_not_feed():
    store = {
        "kind": "battery",
        "capacity_kwh": 100,
        "max_kw": 10,
        "inverter_kva": 10,
        "volt_watt": [[1.0, 1], [1.1, 0]],
    }
    result = commanded(store, [-10], grid={"vm_pu": 1.06})
    assert values(result, "it", "soc") == near([0.5, 0.46])


def test_a_tap_steps_once_for_each_delay():
    """At 1.06 pu upstream, two steps of 2.5% bring the low side into the band."""
    result = run_on(
        village(), {"vm_pu": 1.06, "step": "20min"}, devices={"oltc": OLTC | {"delay": "25min", "step": "20min"}}
    )
    assert values(result, "oltc", "tap") == [0, 1, 2]
    (net := village()).ext_grid.vm_pu, net.trafo.tap_pos = 1.06, 1
    pp.runpp(net, numba=False)
    before, between, _ = values(result, "bus:1", "vm_pu")
    assert between == near(0.25 * before + 0.75 * net.res_bus.vm_pu[1], 1e-6)


def test_a_setpoint_overrules_the_band_within_the_taps_range():
    script = {"kind": Script, "setpoints": [{"oltc": {"tap": -7}}]}
    result = run_on(village(), {}, 2, devices={"oltc": OLTC}, agents={"script": script})
    assert values(result, "oltc", "tap") == [-2, -1]


def test_a_band_narrower_than_a_step_is_warned_of():
    result = run_on(village(), devices={"oltc": OLTC | {"band_pu": [1.0, 1.001]}})
    assert "oltc" in result.warnings[0] and "never settles" in result.warnings[0]


@pytest.mark.parametrize(
    ("device", "message"),
    [
        (OLTC | {"trafo": 4}, "the network has no transformer 4"),
        ({"kind": "pv", "available_kw": 1, "volt_var": [[1, 0], [1.1, 0.4]]}, "add `inverter_kva`"),
        ({"kind": "pv", "available_kw": 1, "inverter_kva": 1, "volt_var": [[0.9, 0.4], [1.1, -0.4]]}, "turn round"),
    ],
)
def test_a_mistake_is_named(device, message):
    with pytest.raises(cosim.InputError, match=message):
        run_on(village(), devices={"it": device})
