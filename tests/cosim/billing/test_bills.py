"""Demand charges, fixed charges, tariff files and emissions, by hand."""

import json

import pytest

import cosim
from support import SHARED_DATA, near, needs_shared_data, refusal, run, values

ALWAYS = [[0] * 24] * 12
FLAT = {"energyratestructure": [[{"rate": 0.1}]], "energyweekdayschedule": ALWAYS, "energyweekendschedule": ALWAYS}
WITH_TARIFF = """
    time: {start: 2024-06-03, duration: 2h, step: 1h}
    market:
      tariff: rate.json
    devices: {home: {kind: load, demand_kw: [10, -4]}}
"""


def demand_cost(charge, demand_kw, time):
    scenario = {"time": time, "market": {"demand_charges": [charge]}}
    return cosim.run(scenario | {"devices": {"site": {"kind": "load", "demand_kw": demand_kw}}}).kpis["demand_cost"]


@pytest.mark.parametrize(
    ("charge", "peak_kw"),
    [({}, 50), ({"interval": "5min"}, 90), ({"interval": "30min"}, 42), ({"hours": ["00:30", "06:00"]}, 10)],
)
def test_the_peak_is_a_mean_over_fixed_blocks_of_the_local_clock(charge, peak_kw):
    """From 00:05: 0 and 60 until 00:15, then 90, 60 and 0, then 30, an export, and 0. The run cuts a first block."""
    time = {"start": "2024-06-03 00:05", "duration": "40min", "step": "5min", "zone": "Asia/Kathmandu"}
    assert demand_cost({"per_kw": 2, **charge}, [0, 60, 90, 60, 0, 30, -50, 0], time) == near(2 * peak_kw)


def test_a_longer_step_of_the_grid_is_the_interval():
    assert demand_cost({"per_kw": 1}, [1, 9, 1], {"start": "2024-06-03", "duration": "1h", "step": "20min"}) == near(9)


def test_a_demand_charge_spares_holidays():
    time = {"start": "2024-07-03", "duration": "4d", "step": "1d", "zone": "America/New_York"}
    assert demand_cost({"per_kw": 1, "days": "weekdays", "holidays": "US"}, [3, 9, 4, 8], time) == near(4)


@pytest.mark.parametrize("processes", [False, True])
def test_the_bill_has_each_local_month_and_part(tmp_path, processes):
    """The second step lies half in each month. A day of February is 1/29 of it, and one of March 24/743."""
    run(
        """
        time: {start: 2024-02-29, duration: 2d, step: 16h, zone: Europe/Berlin}
        market: {buy_per_kwh: 0.25, sell_per_kwh: 0.1, fixed_per_month: 29, demand_charges: [{per_kw: 10}]}
        devices: {site: {kind: load, demand_kw: [5, 2, -1]}}
        """,
        out=tmp_path,
        processes=processes,
    )
    result = cosim.load_result(tmp_path)
    assert result.bill.loc["2024-02"].tolist() == near([24, 50, 1, 0, 75])
    assert result.bill.loc["2024-03"].tolist() == near([4, 20, 29 * 24 / 743, 1.6, 22.4 + 29 * 24 / 743])
    assert [result.kpis["cost"], sum(values(result, "grid", "cost"))] == near([result.bill["total"].sum()] * 2)


def test_plain_prices_make_a_bill_too():
    bill = run("""
        time: {start: 2024-01-31 22:00, duration: 4h, step: 1h}
        market: {buy_per_kwh: 0.3, sell_per_kwh: 0.1}
        devices: {site: {kind: load, demand_kw: [10, -10, 20, 20]}}
    """).bill
    assert bill.to_numpy().ravel().tolist() == near([3, 0, 0, 1, 2, 12, 0, 0, 0, 12])


def test_exports_are_netted_unless_they_have_a_price():
    netted = run(WITH_TARIFF, {"rate.json": json.dumps(FLAT)})
    assert netted.bill.iloc[0].tolist() == near([1, 0, 0, 0.4, 0.6])
    assert any("net metering is assumed" in warning for warning in netted.warnings)
    sold = run(WITH_TARIFF, {"rate.json": json.dumps(FLAT)}, overrides={"market.sell_per_kwh": 0.05})
    assert sold.kpis["cost"] == near(0.8)


def test_the_bulk_downloads_spelling_is_read_and_what_is_not_billed_is_named():
    tariff = {
        "energyRateStrux": [{"energyRateTiers": [{"rate": 0.2}]}],
        "flatDemandStrux": [{"flatDemandTiers": [{"rate": 3}]}],
        "fixedChargeFirstMeter": 12,
        "fixedChargeUnits": "$/day",
        "lookbackPercent": 0.8,
        "demandRatchetPercentage": [0] * 12,
        "dgRules": "Net Metering",
    }
    result = run(WITH_TARIFF, {"rate.json": json.dumps([tariff]).encode("utf-16")})
    assert result.kpis["cost"] == near(1.2 + 30 + 1)
    (warning,) = (text for text in result.warnings if "not billed" in text)
    assert "site.yaml:3" in warning and warning.endswith("or `lookbackmonths` (`lookbackpercent`)")


@pytest.mark.parametrize(
    ("fields", "named"),
    [
        ({"demandratchetpercentage": [0.5] * 12}, "`demandratchetpercentage`"),
        ({"fixedKeyVals": [{"key": "Meter rent", "val": "4"}]}, "`fixedattrs`"),
        ({"standbycharge": 3}, "`standbycharge`"),
        ({"flatdemandstructure": [[{"rate": 1, "unit": "kVA"}]]}, "demand in kVA"),
    ],
)
def test_a_field_that_may_bear_on_the_bill_is_named(fields, named):
    tariff = FLAT | {"name": "Small", "peakkwcapacitymax": 50, "eiaid": 7} | fields
    (warning,) = (text for text in run(WITH_TARIFF, {"rate.json": json.dumps(tariff)}).warnings if "not billed" in text)
    assert named in warning and ";" not in warning


@pytest.mark.parametrize(
    ("tiers", "cost"),
    [
        ([(0.3, 1, "kWh/kW"), (0.1, None, "kWh")], 3 + 2),
        ([(0.5, 4, "kWh"), (0.3, 1, "kWh/kW"), (0.2, 25, "kWh"), (0.1, None, "kWh")], 2 + 1.8 + 3 + 0.5),
    ],
)
def test_plain_tiers_may_follow_one_in_kwh_per_kw(tiers, cost):
    """30 kWh. The peak over a quarter of an hour is 10 kW, though the steps reach 30."""
    tariff = {"energyratestructure": [[{"rate": rate, "max": end, "unit": unit} for rate, end, unit in tiers]]}
    scenario = f"""
        time: {{start: 2024-06-03, duration: 3h, step: 5min}}
        market: {{tariff: rate.json}}
        devices: {{site: {{kind: load, demand_kw: {[30, 0, 0] * 12}}}}}
    """
    assert run(scenario, {"rate.json": json.dumps(tariff)}).kpis["cost"] == near(cost)


@needs_shared_data
def test_tiers_that_sam_cannot_take():
    """200 kW all February: 100 kW at 24.368 and 100 at 17.031, 134,400 kWh at 0.061731, and 28 days at 3.298."""
    result = run(f"""
        time: {{start: 2018-02-01, end: 2018-03-01, step: 1d}}
        market: {{tariff: {SHARED_DATA}/tariffs/tiered.json}}
        devices: {{site: {{kind: load, demand_kw: 200}}}}
    """)
    assert result.kpis["cost"] == near(4139.9 + 8296.6464 + 92.344)


@pytest.mark.parametrize(
    ("content", "text"),
    [
        ('{\n"energyratestructure": [[{"rate": 0.1}]\n', "rate.json: line 3: this is not JSON"),
        ({"items": []}, "holds 0 tariffs"),
        ({"error": {"code": "API_KEY_MISSING"}}, "has no `energyratestructure`"),
        (FLAT | {"energyweekendschedule": [[0] * 23 + [1]] * 12}, "energyweekendschedule[0][23] is 1"),
        (FLAT | {"energyweekdayschedule": ALWAYS[1:]}, "each of 12 months and 24 hours"),
        (FLAT | {"energyratestructure": [[{"rate": "cheap"}]]}, "energyratestructure[0][0].rate is 'cheap'"),
        (FLAT | {"energyratestructure": [[{"max": 9}, {"max": 5}, {}]]}, "`max` does not rise"),
        (FLAT | {"lookbackpercent": 80, "lookbackrange": 11}, "lookbackpercent is 80; it is a share"),
        (FLAT | {"flatdemandstructure": [[{"rate": 1}], [{"rate": 2}]]}, "has no `flatdemandmonths`"),
    ],
)
def test_a_broken_tariff_is_refused_with_its_place(content, text):
    message = refusal(WITH_TARIFF, {"rate.json": content if isinstance(content, str) else json.dumps(content)})
    assert "site.yaml:3: market.tariff" in message and text in message


def test_imports_and_generators_emit_and_a_limit_varies():
    """10 kWh at 0.4 and 10 at 0.2 are bought, and the generator gives 10 at 0.7 in the outage."""
    result = run("""
        time: {start: 2024-06-03, duration: 3h, step: 1h}
        grid: {max_import_kw: [12, 8, 8]}
        market: {co2_kg_per_kwh: [0.4, 0.2, 0.9]}
        events: [{kind: grid_outage, at: 2024-06-03 02:00, for: 1h}]
        devices:
          site: {kind: load, demand_kw: 10}
          diesel: {kind: generator, max_kw: 20, co2_kg_per_kwh: 0.7}
    """)
    assert result.kpis["co2_kg"] == near(13)
    assert result.warnings == [
        "grid, 2024-06-03 01:00 UTC: the import is 10 kW at the grid connection, above the limit of 8 kW"
    ]


@pytest.mark.parametrize(("capacity_kwh", "is_warned_of"), [(110, False), (130, True)])
def test_batteries_that_outlast_half_the_horizon_are_warned_of(capacity_kwh, is_warned_of):
    scenario = f"""
        time: {{start: 2024-01-01, duration: 3d, step: 6h}}
        market: {{buy_per_kwh: 0.2, demand_charges: [{{per_kw: 10}}]}}
        devices:
          site: {{kind: load, demand_kw: 10}}
          store: {{kind: battery, capacity_kwh: {capacity_kwh}, max_kw: 20}}
        agents: {{ems: {{kind: economic_mpc}}}}
    """
    assert any("h of the mean load" in text for text in run(scenario).warnings) == is_warned_of
