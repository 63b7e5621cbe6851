"""Annuities, by hand."""

from support import command, near, refusal, run, write

SITE = """
    time: {start: 2023-06-01, duration: 73d, step: 1d}
    market: {buy_per_kwh: 0.25}
    investment:
      discount_rate: 0.1
      devices:
        roof: {cost: 100, per_kw: 50, upkeep_per_year: 5, life_years: 2}
        store: {cost: 1000, per_kw: 10, per_kwh: 20, upkeep_per_year: 50, life_years: 1}
    devices:
      roof: {kind: pv, copies: 3, available_kw: {profile: pv, scale: 2.2}}
      store: {kind: battery, capacity_kwh: 0, max_kw: 5, standby_kw: 1}
"""


def test_each_copy_counts_and_a_battery_of_no_size_is_none():
    """Each roof costs 210, which two payments of 121 pay off at 10%. The run is a fifth of a year."""
    result = run(SITE)
    kpis = result.kpis
    assert (kpis["investment"], kpis["capital_cost"], kpis["import_kwh"]) == near((630, 3 * 126 / 5, 0))
    assert kpis["total_cost"] == near(kpis["adjusted_cost"] + kpis["capital_cost"])
    with_store = run(SITE, overrides={"devices.store.capacity_kwh": 10}).kpis
    assert with_store["capital_cost"] - kpis["capital_cost"] == near((1250 * 1.1 + 50) / 5)


def test_a_months_charge_on_a_week_is_warned_of():
    charged = {"market.demand_charges": [{"per_kw": 10}]}
    (warning,) = run(SITE, overrides=charged | {"time.duration": "6d"}).warnings
    assert "site.yaml:3" in warning and "5 times too much" in warning
    assert run(SITE, overrides=charged | {"time.duration": "30d"}).warnings == []


def test_a_price_that_fits_nothing_is_refused():
    assert "Did you mean 'roof'?" in refusal(SITE.replace("roof: {cost", "rof: {cost"))
    assert "the device has no `capacity_kwh`" in refusal(SITE.replace("per_kw: 50", "per_kwh: 50"))


def test_a_sweep_gives_the_payback_against_its_first_case(tmp_path):
    """Each kW of PV costs 876 and saves 0.1 an hour, until the load is covered."""
    path = write("""
        time: {start: 2023-06-01, duration: 1d, step: 1d}
        market: {buy_per_kwh: 0.1}
        investment: {devices: {roof: {per_kw: 876, life_years: 10}}}
        devices:
          home: {kind: load, demand_kw: 1}
          roof: {kind: pv, peak_kw: 0, irradiance_w_per_m2: 1000}
    """)
    done = command("sweep", path, "--set", "devices.roof.peak_kw=0,1,2", "--jobs", 1, "--out", tmp_path)
    rows = [line.split()[:3] for line in done.stdout.splitlines()]
    assert all(
        row in rows
        for row in (["peak_kw", "total_cost", "payback_years"], ["1", "0.24", "1.00"], ["2", "0.48", "2.00"])
    )
