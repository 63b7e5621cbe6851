"""The examples of wires, a shared simulator, woken agents and a real device."""

import runpy

import cosim
from support import ROOT, near, values

EXAMPLES = ROOT / "configs" / "examples"


def test_the_room_gets_all_of_the_heaters_energy():
    result = cosim.run(EXAMPLES / "wires")
    indoor_c, lost_kwh = values(result, "room", "indoor_c"), sum(values(result, "room", "loss_kw")) / 12
    assert sum(values(result, "heater", "p_kw")) / 4 == near(lost_kwh + 5 * (indoor_c[-1] - 18))
    assert values(result, "pump", "p_kw")[5] == near(20 * values(result, "bus:5", "vm_pu")[4] - 10)


def test_eight_houses_share_a_simulator():
    kelvin_hours, w_per_k = 6 * (20 + 17 + 12 + 16), sum(range(40, 120, 10))
    assert cosim.run(EXAMPLES / "shared_simulator").kpis["load_kwh"] == near(kelvin_hours * w_per_k / 1000)


def test_the_woken_agent_keeps_the_lights_on():
    result = cosim.run(EXAMPLES / "wake_on")
    assert [f"{time:%H:%M}" for time in result.series("keeper", "woken_step").index[2:7]] == [
        *("17:20", "18:00", "18:15", "18:55", "19:00")
    ]
    assert (result.kpis["unserved_kwh"], result.baseline["unserved_kwh"]) == (near(0), near(19 - 16))


def test_the_battery_behind_modbus_is_commanded_and_left_idle():
    example = runpy.run_path(EXAMPLES / "modbus" / "run.py")
    result = example["run"](battery := example["StandIn"](factor=600))
    assert values(result, "store", "p_kw")[::12] == near([4, -4, -8, 1, -10])
    assert battery.p_kw == 0
