"""An emptied store and a missed target are no saving. Expected values are by hand."""

import pytest

import cosim
from cosim.cases.compare_page import kpi_columns
from support import ROOT, commanded, near, run, values

HOURS = "time: {start: 2024-01-01, duration: 4h, step: 1h}\n"
STORE = {"kind": "battery", "capacity_kwh": 20, "max_kw": 10, "soc": 1}


def test_stored_energy_counts_at_the_mean_price_over_time():
    kpis = commanded(STORE, [-8, 0, 2], market={"buy_per_kwh": [0.1, 0.2, 0.6], "sell_per_kwh": 0}).kpis
    assert (kpis["cost"], kpis["stored_change_kwh"], kpis["adjusted_cost"]) == near((1.2, -6, 1.2 + 6 * 0.3))


def test_water_and_gas_count_as_electrical_energy():
    """Lifting 40 m³ by 36 m at 98.1% takes 4 kWh. 8 m³ of gas give 8 · 6 · 0.25 = 12."""
    tank = "volume_m3: 100, min_m3: 0, max_m3: 200"
    kpis = run(f"""{HOURS}devices:
      tower: {{kind: water_tower, pump_kw: 5, head_m: 36, efficiency: 0.981, demand_m3_per_h: 10, {tank}}}
      gas: {{kind: biogas_plant, max_kw: 3, inflow_m3_per_h: 4, lhv_kwh_per_m3: 6, efficiency: 0.25, {tank}}}
    """).kpis
    assert kpis["stored_change_kwh"] == near(12 - 4)


def test_a_permanent_island_values_its_store_by_its_cheapest_generator():
    """At full load, a kWh of `big` costs 0.1 + 2 / 40 + 0.1 · 1.5."""
    kpis = run(f"""{HOURS}grid: {{islanded: true}}\ndevices:
      home: {{kind: load, demand_kw: 2}}
      store: {STORE}
      small: {{kind: generator, max_kw: 5, cost_per_kwh: 0.05, cost_per_h: 2}}
      big: {{kind: generator, max_kw: 40, cost_per_kwh: 0.1, cost_per_h: 2, fuel: {{l_per_kwh: 0.1, cost_per_l: 1.5}}}}
    """).kpis
    assert (kpis["cost"], kpis["adjusted_cost"]) == near((0, 8 * 0.3))


@pytest.mark.parametrize(
    ("leave", "missed_kwh"), [("01:30", [0, 17, 0, 0]), ("05:00", [0, 0, 0, 10]), ("12:00", [0, 0, 0, 0])]
)
def test_a_car_misses_what_it_leaves_without_or_can_no_longer_get(leave, missed_kwh):
    """It needs 20 kWh, and gets 2 an hour."""
    stay = f"{{arrive: 2024-01-01, leave: 2024-01-01 {leave}, soc: 0.2, target_soc: 0.6}}"
    result = run(f"{HOURS}devices: {{car: {{kind: ev, capacity_kwh: 50, max_kw: 2, sessions: [{stay}]}}}}")
    assert values(result, "car", "missed_kwh") == near(missed_kwh)
    assert result.kpis["adjusted_cost"] - result.kpis["cost"] == near(10 * sum(missed_kwh))


def test_a_programmable_generator_misses_the_run_time_that_it_leaves_out():
    unit = {"kind": "generator", "min_kw": 4, "max_kw": 9, "window": ["00:00", "03:00"], "run_for": "2h"}
    assert values(commanded(unit, [-9, 0, 0, 0]), "it", "missed_kwh") == near([0, 0, 4, 0])


def test_a_store_of_the_users_own_counts():
    class Flywheel(cosim.Model):
        role, recorded_states = "storage", ("stored_kwh",)
        _stored_kwh: float = 7

        def step(self, setpoint, hours):
            self._stored_kwh += setpoint["p_kw"] * hours
            return {"p_kw": setpoint["p_kw"]}

    assert commanded({"kind": Flywheel}, [1, -3]).kpis["stored_change_kwh"] == near(-2)


def test_a_comparison_leads_with_the_adjusted_cost_though_a_stored_result_lacks_it():
    results = {"old": cosim.load_result(ROOT / "tests/data/format-1"), "new": commanded(STORE, [-8])}
    assert kpi_columns(results, changes=True)[1][0][:2] == ["adjusted_cost", "–"]
