"""With a head of 36 m and an efficiency of 0.981, the pump lifts 10 m³ for each kWh: 600 m³/h at 60 kW."""

import pytest

from support import near, refusal, run, values

TOLD = """
    import cosim

    class Told(cosim.Agent):
        p_kw: float

        def control(self, seen):
            return {"tower": {"p_kw": self.p_kw}}
"""


def site(demand=300, volume=100, most=1000, step="10min", rest=""):
    return f"""
        time: {{start: 2024-01-01, duration: 1h, step: {step}}}
        devices:
          tower: {{kind: water_tower, pump_kw: 60, head_m: 36, efficiency: 0.981, demand_m3_per_h: {demand},
                  volume_m3: {volume}, min_m3: 100, max_m3: {most}}}
        {rest}
    """


def told(p_kw, **tower):
    return run(site(**tower, rest=f"agents: {{a: {{kind: 'told.py:Told', p_kw: {p_kw}}}}}"), {"told.py": TOLD})


def test_the_local_rule_switches_at_the_limits_inside_a_step():
    """Off for 5 min, on for 15, off for 15, on for 15, off."""
    result = run(site(volume=125, most=175))
    assert values(result, "tower", "p_kw") == near([30, 60, 0, 30, 60, 0])
    assert values(result, "tower", "volume_m3") == near([125, 125, 175, 125, 125, 175, 125])
    assert values(result, "tower", "starts") == [1, 0, 0, 1, 0, 0]
    assert result.kpis["exchange_rms_kw"] == near(60 * 0.5**0.5)
    assert result.warnings == []


@pytest.mark.parametrize("step", ["1min", "7min", "1h"])
def test_the_local_rule_does_not_depend_on_the_step(step):
    result = run(site(volume=125, most=175, step=step))
    assert result.kpis["import_kwh"] == near(30)
    assert sum(values(result, "tower", "starts")) == 2


def test_a_power_in_between_is_a_duty_whose_pulses_join():
    result = told(15, volume=500)
    assert values(result, "tower", "p_kw") == near([15] * 6)
    assert result.kpis["exchange_rms_kw"] == near(30)
    assert sum(values(result, "tower", "starts")) == 3


@pytest.mark.parametrize("volume", [100, 1000])
def test_a_duty_is_kept_at_either_limit(volume):
    result = told(30, volume=volume)
    assert values(result, "tower", "volume_m3") == near([volume] * 7)
    assert values(result, "tower", "tripped") == [0] * 6


def test_a_pump_told_to_rest_starts_at_the_reserve():
    result = told(0, volume=125)
    assert values(result, "tower", "p_kw") == near([30] * 6)
    assert values(result, "tower", "tripped") == near([0.5] * 6)
    assert result.warnings == []


def test_a_pump_told_to_run_stops_at_the_top():
    result = told(500, demand=0, volume=850)
    assert values(result, "tower", "p_kw") == near([60, 30, 0, 0, 0, 0])
    assert values(result, "tower", "volume_m3")[-1] == near(1000)


def test_water_that_the_pump_cannot_lift_is_recorded_and_warned_of():
    result = run(site(demand=[0, 0, 900, 900, 0, 0], volume=101))
    assert values(result, "tower", "unserved_m3_per_h") == near([0, 0, 298, 300, 0, 0])
    assert min(values(result, "tower", "volume_m3")) == near(100)
    [warning] = result.warnings
    assert warning.startswith("tower, 2024-01-01 00:20") and "not delivered" in warning


@pytest.mark.parametrize("event", ["grid_outage", "device_outage, device: tower"])
def test_an_outage_stops_the_pump_and_not_the_demand(event):
    result = run(site(rest=f"events: [{{kind: {event}, at: 2024-01-01 00:10, for: 20min}}]"))
    assert values(result, "tower", "volume_m3") == near([100, 150, 100, 100, 150, 200, 250])
    assert values(result, "tower", "unserved_m3_per_h") == near([0, 0, 300, 0, 0, 0])
    assert values(result, "tower", "starts") == [1, 0, 0, 1, 0, 0]


def test_a_tank_below_its_reserve_is_filled_whatever_it_is_told():
    assert values(told(0, demand=0, volume=0), "tower", "volume_m3") == near([0] + [100] * 6)


def test_the_economic_mpc_pumps_when_power_is_cheap():
    rest = "market: {buy_per_kwh: [3, 1, 3, 3, 2, 3]}\n        agents: {ems: {kind: economic_mpc}}"
    result = run(site(demand=150, volume=125, rest=rest))
    assert values(result, "tower", "p_kw") == near([0, 60, 0, 0, 15, 0])


def test_the_economic_mpc_fills_up_before_a_demand_that_it_cannot_meet():
    rest = "market: {buy_per_kwh: 1}\n        agents: {ems: {kind: economic_mpc}}"
    result = run(site(demand=[0, 0, 0, 0, 1500, 1500], most=300, rest=rest))
    assert sum(values(result, "tower", "unserved_m3_per_h")) / 6 == near(100)
    assert result.kpis["fallbacks"] == 0


@pytest.mark.parametrize(
    ("tower", "cause"),
    [
        ({"volume": 2000}, "volume_m3 (2000) is above max_m3 (1000)"),
        ({"most": 100}, "min_m3 (100) must be below max_m3 (100)"),
        ({"most": 100.01}, "less than a second"),
        ({"demand": -5}, "magnitude"),
    ],
)
def test_an_impossible_tower_is_refused(tower, cause):
    assert cause in refusal(site(**tower))
