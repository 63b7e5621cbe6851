"""Costs over a project's life, by hand and against the `microgrids` and `numpy-financial` packages."""

import math

import microgrids
import numpy as np
import numpy_financial
import pytest

import cosim
from support import near, refusal, run

FARM = """
    time: {start: 2023-06-01, duration: 1d, step: 12h}
    market: {buy_per_kwh: 0.25}
    devices:
      barn: {kind: load, demand_kw: 4}
      roof: {kind: pv, peak_kw: 4, irradiance_w_per_m2: [1000, 0]}
    investment:
      years: 12
      discount_rate: 0.06
      escalation: 0.03
      devices:
        roof: {per_kw: 3000, upkeep_per_kw_year: 20, life_years: 8}
"""
WITHOUT = {"baseline": {"set": {"devices.roof": None, "investment": None}}}


def test_a_device_is_bought_again_and_what_is_left_of_its_life_is_credited():
    flow = run(FARM).cash_flow
    assert flow["investment"].tolist() == [12000] + [0] * 12
    assert flow["replacement"].tolist() == [0] * 8 + [12000] + [0] * 4
    assert flow["salvage"].tolist() == near([0] * 12 + [-6000])
    assert flow["running"].tolist() == near([0] + [(4380 + 80) * 1.03**year for year in range(12)])


def test_the_returns_are_those_of_numpy_financial(tmp_path):
    result = run(FARM, overrides=WITHOUT, out=tmp_path)
    savings = np.array([0] + [8760 * 1.03**year for year in range(12)]) - result.cash_flow["total"]
    assert result.kpis["npc"] == near(numpy_financial.npv(0.06, result.cash_flow["total"]))
    assert result.kpis["irr"] == near(numpy_financial.irr(savings), 1e-9)
    assert result.kpis["payback_years"] == near(12000 / 4300)
    discounted = [(4300 * 1.03**year) / 1.06 ** (year + 1) for year in range(4)]
    assert result.kpis["discounted_payback_years"] == near(3 + (12000 - sum(discounted[:3])) / discounted[3])
    assert cosim.load_result(tmp_path).cash_flow.equals(result.cash_flow)


def test_a_project_that_saves_nothing_never_pays_back():
    kpis = run(FARM, overrides=WITHOUT | {"market.buy_per_kwh": 0, "investment.years": 8}).kpis
    assert kpis["discounted_payback_years"] == kpis["payback_years"] == math.inf
    assert math.isnan(kpis["irr"])


@pytest.mark.parametrize(("demand_kw", "life_hours"), [([30, 0, 0], 7000), ([30, 10, 5], 2920), ([0, 0, 0], 9000)])
def test_a_generators_life_in_hours_costs_what_microgrids_says(demand_kw, life_hours):
    kpis = run(f"""
        time: {{start: 2023-06-01, duration: 1d, step: 8h}}
        grid: {{islanded: true}}
        devices:
          camp: {{kind: load, demand_kw: {demand_kw}}}
          diesel: {{kind: generator, max_kw: 40, fuel: {{l_per_kwh: 0.3, cost_per_l: 1.5}}}}
        agents: {{ems: {{kind: economic_mpc}}}}
        investment: {{years: 20, discount_rate: 0.07, devices: {{diesel: {{per_kw: 500, life_hours: {life_hours}}}}}}}
    """).kpis
    hours, fuel_l = 8 * 365 * np.count_nonzero(demand_kw), 8 * 365 * 0.3 * sum(demand_kw)
    life = life_hours / hours if hours else math.inf
    project = microgrids.Project(lifetime=20, discount_rate=0.07)
    theirs = microgrids.economics.CostFactors.from_prices(project, 40, life, 500, 500, 500, 0, fuel_l, 1.5)
    assert kpis["npc"] == pytest.approx(theirs.total, rel=1e-9)


def test_a_store_lasts_until_the_first_of_its_lives_is_over():
    """One cycle a day uses up 730 cycles in two years."""
    site = """
        time: {start: 2023-06-01, duration: 1d, step: 12h}
        market: {buy_per_kwh: [0.1, 0.3]}
        devices:
          home: {kind: load, demand_kw: 1}
          store: {kind: battery, capacity_kwh: 10, max_kw: 5, soc: 0}
        agents: {ems: {kind: economic_mpc}}
        investment: {devices: {store: {per_kwh: 73, life_cycles: 730, life_years: 10}}}
    """
    assert run(site).kpis["capital_cost"] == near(1)
    assert run(site, overrides={"investment.devices.store.life_years": 1}).kpis["capital_cost"] == near(2)


def test_a_short_run_says_how_it_was_scaled():
    (warning,) = run(FARM).warnings
    assert "investment.years" in warning and "365 times" in warning


def test_a_plant_from_a_file_of_yields_is_priced_by_its_scale():
    site = """
        time: {start: 2023-06-01, duration: 2h, step: 1h}
        devices: {roof: {kind: pv, available_kw: {file: yield.csv, unit: kW, scale: 50}}}
        investment: {devices: {roof: {per_kw: 1000, life_years: 20}}}
    """
    rows = "time,p\n2023-06-01 00:00,0\n2023-06-01 01:00,{}\n"
    per_kwp, in_kw = (run(site, {"yield.csv": rows.format(value)}) for value in (0.3, 30))
    assert (per_kwp.kpis["investment"], per_kwp.warnings) == (50_000, [])
    assert "gives up to 1500 kW" in in_kw.warnings[0]


@pytest.mark.parametrize(
    ("life", "cause"),
    [("cost: 1", "needs `life_years`"), ("life_hours: 9", "is no generator"), ("life_cycles: 9", "is no store")],
)
def test_a_life_that_does_not_fit_the_device_is_refused(life, cause):
    assert cause in refusal(FARM.replace("life_years: 8", life))
