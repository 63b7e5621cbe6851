import pytest

from cosim.files import shipped
from support import SHARED_DATA, near, needs_shared_data, refusal, run, values

DIESEL = "diesel: {kind: generator, max_kw: 100, cost_per_kwh: 1}"
FOUR_BUSES = shipped.HOME / "island" / "four_buses.json"


def island(*devices, mpc="", hours=4, grid="islanded: true", rest=""):
    return f"""
        time: {{start: 2024-01-01, duration: {hours}h, step: 1h}}
        grid: {{{grid}}}
        devices: {{{", ".join(devices)}}}
        agents: {{mpc: {{kind: islanded_mpc, {mpc}}}}}
        {rest}
    """


def town(kw, more=""):
    return f"town: {{kind: load, demand_kw: {kw}, {more}}}"


def store(more="", kwh=1000):
    return f"store: {{kind: battery, capacity_kwh: {kwh}, max_kw: 100, {more}}}"


def park(kw, more=""):
    return f"park: {{kind: pv, available_kw: {kw}, {more}}}"


@pytest.mark.parametrize(
    ("mpc", "error_kw"),
    [("storage_losses: none", 0.001 * 25**2 + 1), ("segments: 2", 0.001 * 25 * 75), ("segments: 4", 0.001 * 25 * 25)],
)
def test_the_prediction_error_is_the_distance_of_the_chord_from_the_curve(mpc, error_kw):
    result = run(island(town(25), store("loss_kw: {a: 0.001, c: 1}"), mpc=f"horizon: 2h, {mpc}"))
    assert result.kpis["soc_prediction_error"] == near(2 * error_kw / 1000, 1e-8)


@pytest.mark.parametrize("kwh", [10, 300, 3000])
def test_refined_segments_predict_the_charge_within_the_tolerance(kwh):
    devices = town([33, 7, 61, 20]), park([0, 90, 0, 45]), store("loss_kw: {a: 0.003}, efficiency: 0.9", kwh), DIESEL
    result = run(island(*devices, mpc="replan: never"))
    assert 0 <= result.kpis["soc_prediction_error"] <= 2e-4
    assert (result.kpis["fallbacks"], result.kpis["unserved_kwh"]) == near((0, 0))


def test_a_start_is_paid_once_for_a_run_that_fills_the_store():
    diesel = "diesel: {kind: generator, min_kw: 20, max_kw: 40, cost_per_kwh: 1, cost_per_h: 5, start_cost: 3}"
    result = run(island(town(10), store("soc: 0"), diesel))
    assert values(result, "diesel", "p_kw") == near([-40, 0, 0, 0])
    assert result.kpis["cost"] == near(48)


@pytest.mark.parametrize("square", [0.01, 0.0001])
def test_generators_meet_at_one_marginal_cost(square):
    first = f"a: {{kind: generator, max_kw: 100, cost_per_kwh: 1, cost_per_kw2h: {square}}}"
    second = f"b: {{kind: generator, max_kw: 60, cost_per_kwh: 1, cost_per_kw2h: {3 * square}}}"
    result = run(island(town(60), first, second, hours=1))
    assert values(result, "a", "p_kw") + values(result, "b", "p_kw") == near([-45, -15], 0.02)


def test_a_surplus_is_stored_at_once_and_a_full_store_burns_none():
    result = run(island(town(10), park(50), store("efficiency: 0.8, soc: 0.52", 100)))
    assert values(result, "store", "p_kw") == near([40, 20, 0, 0])


def test_the_renewable_weight_cannot_burn_energy_that_does_not_exist():
    devices = town(10), park(90), store("loss_kw: {a: 0.002}, soc: 1", 100)
    result = run(island(*devices, mpc="replan: never, weights: {renewable_per_kw2h: 1}"))
    assert result.kpis["soc_prediction_error"] <= 2e-4
    assert values(result, "store", "soc")[-1] == near(1, 1e-3)


@pytest.mark.parametrize(("price", "soc"), [(5, 0.3), (0.1, 0.1)])
def test_the_band_holds_where_it_is_worth_the_fuel(price, soc):
    weights = f"weights: {{band_soc: [0.3, 0.8], band_per_kwh_h: {price}}}"
    assert values(run(island(town(10), store(kwh=100), DIESEL, mpc=weights)), "store", "soc")[-1] == near(soc)


def test_renewables_are_capped_at_the_top_of_the_band():
    weights = "weights: {band_soc: [0.3, 0.8], band_per_kwh_h: 1}"
    assert values(run(island(town(10), park(30), store(kwh=100), mpc=weights)), "park", "p_kw") == near(
        [-30, -20, -10, -10]
    )


def test_the_storage_weight_discharges_only_until_it_costs_as_much_as_fuel():
    result = run(island(town(80), store(), DIESEL, mpc="weights: {storage_per_kw2h: 0.02}", hours=1))
    assert values(result, "store", "p_kw") == near([-25])


def test_a_line_of_the_mesh_caps_the_wind():
    """Two thirds of the wind take the direct line, whose limit is 650 kW."""
    devices = (
        town(1400, "bus: town"),
        park(2000, "bus: wind"),
        "diesel: {kind: generator, bus: diesel, max_kw: 900, cost_per_kwh: 1}",
    )
    result = run(island(*devices, hours=1, grid=f"network: {FOUR_BUSES}, islanded: true, max_loading_percent: 50"))
    assert values(result, "park", "p_kw") == near([-975], 5)
    assert 49.8 < result.kpis["max_loading_percent"] <= 50


@pytest.mark.parametrize("islanded", [True, False])
def test_a_cable_holds_in_the_ac_plant_despite_reactive_power(islanded):
    devices = (
        town(90, "bus: end, power_factor: 0.95"),
        store("bus: busbar, droop_share: 1000000"),
        DIESEL.replace("}", ", bus: end, droop_share: 0}"),
    )
    result = run(island(*devices, hours=1, grid=f"network: FEEDER, islanded: {islanded}, max_loading_percent: 40"))
    assert 38 < result.kpis["max_loading_percent"] <= 40.01
    assert result.kpis["unserved_kwh"] == near(0)


def test_on_the_main_grid_it_plans_at_least_cost():
    market = "market: {buy_per_kwh: [1, 3, 2, 4]}"
    result = run(island(town(10), store("soc: 0", 10), grid="", rest=market))
    assert values(result, "grid", "p_kw") == near([20, 0, 20, 0])


AREA = """
    time: {start: 2024-01-01, duration: 4h, step: 1h}
    grid: {network: FEEDER}
    market: {buy_per_kwh: [0.1, 0.2, 0.3, 0.4]}
    events: [{kind: line_outage, line: cable, at: 2024-01-01 01:00, for: 2h}]
    devices:
      shop: {kind: probe.py:Probe, bus: busbar}
      near: {kind: battery, bus: busbar, capacity_kwh: 10, max_kw: 10, soc: 0}
      town: {kind: load, bus: end, demand_kw: 10}
      far: {kind: battery, bus: end, capacity_kwh: 100, max_kw: 20, soc: 0}
      diesel: {kind: generator, bus: end, max_kw: 30, cost_per_kwh: 1, cost_per_h: 5}
    agents:
      top: {kind: probe.py:Top, devices: []}
      mpc: {kind: islanded_mpc, parent: top, devices: [near, far, diesel]}
"""
PROBE = {
    "probe.py": """
        import numpy as np
        import cosim
        from agents.planning import Plan

        RAN = set()

        class Probe(cosim.Model):
            def step(self, setpoint, hours):
                assert self.now.start not in RAN, "a planner has run it ahead"
                RAN.add(self.now.start)
                return {"p_kw": 1}

        class Top(cosim.Agent):
            def control(self, seen):
                told = {"near": {"p_kw": np.array([1.0, 2, 3, 4])}, "far": {"p_kw": np.array([0.0, 0, 0, 5])}}
                seen.send(Plan(np.arange(5) * 3600.0, np.zeros(4), {}, told, {}))
    """
}


def test_it_follows_its_parent_plans_nothing_but_the_island_and_rejoins():
    result = run(AREA, PROBE)
    assert values(result, "near", "p_kw") == near([1, 2, 3, 4])
    assert values(result, "diesel", "p_kw") == near([0, -30, 0, 0])
    assert values(result, "far", "p_kw") == near([0, 20, -10, 5])


def test_a_band_without_its_price_is_refused():
    assert "together" in refusal(island(store(), mpc="weights: {band_soc: [0.2, 0.8]}"))


@needs_shared_data
def test_two_days_of_ouessant_are_served_with_forecast_errors():
    data = SHARED_DATA / "island_2016.csv"
    result = run(f"""
        time: {{start: 2016-06-10, duration: 2d, step: 30min}}
        grid: {{islanded: true}}
        forecast: {{kind: noisy, error: 0.2}}
        devices:
          town: {{kind: load, demand_kw: {{file: {data}, column: load_kw}}}}
          turbine: {{kind: wind, rated_kw: 2000, wind_m_per_s: {{file: {data}, column: wind_m_per_s}}}}
          diesel: {{kind: generator, min_kw: 400, max_kw: 1000, cost_per_kwh: 0.3, cost_per_h: 47, start_cost: 20}}
          store: {{kind: battery, capacity_kwh: 7000, max_kw: 1000, loss_kw: {{a: 0.00009, c: 10}}}}
        agents:
          mpc: {{kind: islanded_mpc, replan: 2h}}
    """)
    assert [result.kpis[name] for name in ("unserved_kwh", "fallbacks", "balance_error_kwh")] == near([0, 0, 0])
    assert result.kpis["soc_prediction_error"] < 2e-3 / 7
