"""A model of one's own with a planning block, as configs/examples/heat_pump has it."""

import math

import cosim
from support import ROOT, near, values

EXAMPLE = ROOT / "configs" / "examples" / "heat_pump"
# 20 K above outdoors lose 5 kW of heat, and a kW of power gives 3.
TWO_HOURS = {
    "time.duration": "2h",
    "devices.home": None,
    "devices.heating.outdoor_c": 0,
    "market.buy_per_kwh": {"values": [0.1, 0.5], "step": "1h"},
}


def test_the_planner_stores_just_the_heat_that_lasts_through_the_dear_hour():
    result = cosim.run(EXAMPLE, overrides=TWO_HOURS)
    kept = math.exp(-0.25 / 10)
    ahead_c = 20 / kept
    first_kw = (ahead_c - 20 * kept) / (1 - kept) * 0.25 / 3
    assert values(result, "heating", "p_kw") == near([first_kw] * 4 + [0] * 4)
    assert values(result, "heating", "indoor_c")[::4] == near([20, ahead_c, 20])
    assert result.baseline["cost"] == near(5 / 3 * (0.1 + 0.5))


def test_a_frost_beyond_its_power_is_planned_through_and_warned_of():
    result = cosim.run(EXAMPLE, overrides=TWO_HOURS | {"devices.heating.outdoor_c": -40, "baseline": None})
    assert values(result, "heating", "p_kw") == near([4] * 8)
    assert "below its min_c" in result.warnings[0]


def test_a_planner_expects_the_thermostat_of_one_that_it_does_not_command():
    result = cosim.run(EXAMPLE, overrides=TWO_HOURS | {"agents.ems.devices": [], "baseline": None})
    assert values(result, "ems", "planned_exchange_kw") == near([5 / 3] * 2)


def test_the_example_saves_money_inside_the_comfort_band():
    result = cosim.run(EXAMPLE, overrides={"time.duration": "1d"})
    indoor_c = result.series("heating", "indoor_c")
    assert (indoor_c.min(), indoor_c.max()) == near((20, 23))
    assert result.kpis["cost"] < 0.9 * result.baseline["cost"]
