import pytest

from support import commanded, near, refusal, values


def test_a_load_is_curtailed_only_within_its_shares_and_only_when_commanded():
    mill = {"kind": "load", "demand_kw": 10, "curtail_min": 0.1, "curtail_max": 0.4, "curtail_cost_per_kwh": 2}
    result = commanded(mill, [0, 20, 7, {"curtail": 0.25}, None])
    assert values(result, "it", "p_kw") == near([6, 9, 7, 7.5, 10])
    assert result.kpis["cost"] == near(2 * (4 + 1 + 3 + 2.5))
    assert (result.kpis["load_kwh"], result.kpis["unserved_kwh"]) == (near(39.5), 0)


def test_a_load_draws_reactive_power_by_its_power_factor():
    assert values(commanded({"kind": "load", "demand_kw": 8, "power_factor": 0.8}, [None]), "grid", "q_kvar") == near(
        [6]
    )


@pytest.mark.parametrize(
    ("control", "fed"), [("adjust", [5, 2, 0, 0, 5, 4]), ("switch", [5, 5, 0, 0, 5, 5]), ("none", [5] * 6)]
)
def test_a_plant_is_capped_as_its_control_allows(control, fed):
    roof = {"kind": "pv", "available_kw": 5, "control": control, "curtail_cost_per_kwh": 0.1}
    result = commanded(roof, [-9, -2, 0, 3, None, {"curtail": 0.2}])
    assert values(result, "it", "p_kw") == near([-kw for kw in fed])
    assert (result.kpis["curtailed_kwh"], result.kpis["cost"]) == (near(30 - sum(fed)), near(3 - sum(fed) / 10))


def test_pv_is_in_proportion_to_the_irradiance():
    result = commanded({"kind": "pv", "peak_kw": 8, "irradiance_w_per_m2": [250, 1100]}, [None, None])
    assert values(result, "it", "p_kw") == near([-2, -8.8])


def test_wind_follows_its_power_curve():
    turbine = {"kind": "wind", "rated_kw": 100, "wind_m_per_s": [2, 6, 12, 25, 26]}
    expected = [0, 100 * (216 - 27) / (1728 - 27), 100, 100, 0]
    assert values(commanded(turbine, [None] * 5), "it", "available_kw") == near(expected)


def test_gusts_pass_through_the_power_curve_before_they_are_averaged():
    turbine = {"kind": "wind", "rated_kw": 100, "wind_m_per_s": {"values": [0, 12], "step": "30min"}}
    assert values(commanded(turbine, [None]), "it", "p_kw") == near([-50])


@pytest.mark.parametrize(
    ("device", "cause"),
    [
        ("{kind: pv}", "needs either `available_kw`"),
        ("{kind: pv, available_kw: 1, peak_kw: 1}", "needs either `available_kw`"),
        ("{kind: wind, rated_kw: 1}", "`wind_m_per_s`"),
        ("{kind: pv, available_kw: [-3, -5]}", "it is a magnitude"),
        ("{kind: load, demand_kw: 1, curtail_max: 50}", "Did you mean 0.5?"),
        ("{kind: load, demand_kw: 1, curtail_min: 0.2, curtail_max: [0.5, 0.1]}", "above curtail_max at 2024-01-01 01"),
    ],
)
def test_parameters_that_contradict_each_other_are_refused(device, cause):
    assert cause in refusal(f"time: {{start: 2024-01-01, duration: 2h, step: 1h}}\ndevices: {{it: {device}}}")
