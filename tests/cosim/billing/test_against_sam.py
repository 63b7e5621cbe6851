"""Bills against NREL's System Advisor Model, which reads each tariff with its own converter.

The meter is fed a year of hours directly. SAM's year has 365 days and begins on a Monday, as 2018 does.
"""

import json

import numpy as np
import pytest

from cosim.billing.meter import Meter
from cosim.scenario.loader import load
from support import SHARED_DATA, near, needs_shared_data, write

tools = pytest.importorskip("PySAM.UtilityRateTools")
utility_rate = pytest.importorskip("PySAM.Utilityrate5")

HOUR, DAY = np.arange(8760) % 24, np.arange(8760) // 24
RANDOM = np.random.default_rng(1)
LOAD_KW = (400 + 300 * np.sin(np.pi * HOUR / 24) ** 2) * RANDOM.uniform(0.7, 1.3, 8760)
SUN = np.maximum(np.sin(np.pi * (HOUR - 6) / 12), 0) * (0.7 - 0.3 * np.cos(2 * np.pi * DAY / 365))
SUN *= RANDOM.uniform(0.5, 1, 8760)

WEEKDAY = [[0] * 8 + [1 + (4 < month < 9)] * 12 + [0] * 4 for month in range(12)]
TIMED = {"energyweekdayschedule": WEEKDAY, "energyweekendschedule": [[0] * 24] * 12}
DEMAND = {
    "flatdemandstructure": [[{"rate": 9, "max": 500}, {"rate": 4, "adj": 1}], [{"rate": 12}]],
    "flatdemandmonths": [0] * 6 + [1] * 2 + [0] * 4,
    "demandratestructure": [[{"rate": rate, "max": 700}, {"rate": 2 * rate}] for rate in (0, 3, 6)],
    "demandweekdayschedule": WEEKDAY,
    "demandweekendschedule": [[0] * 24] * 12,
}
FLAT_DEMAND = {key: value for key, value in DEMAND.items() if key.startswith("flat")}
BLOCKS = [
    {"rate": 0, "max": 200, "unit": "kWh/kW"},
    {"rate": 0.14, "max": 3000, "unit": "kWh"},
    {"rate": 0.12, "max": 100_000, "unit": "kWh"},
    {"rate": 0.1, "unit": "kWh"},
    {"rate": 0.05, "max": 400, "unit": "kWh/kW"},
    {"rate": 0.02, "unit": "kWh/kW"},
]


def tiered(*ends, unit="kWh"):
    def tier(period, number):
        end = {"max": ends[number]} if number < len(ends) else {}
        return {
            "rate": 0.08 + 0.05 * period + 0.03 * number,
            "adj": 0.01,
            "sell": 0.04 - 0.01 * number,
            "unit": unit,
        } | end

    return TIMED | {"energyratestructure": [[tier(p, n) for n in range(len(ends) + 1)] for p in range(3)]}


OWN = {
    "tiers and demand": tiered(100_000, 250_000) | DEMAND,
    "daily tiers": tiered(5000, unit="kWh daily") | {"fixedchargefirstmeter": 1200, "fixedchargeunits": "$/year"},
    "tiers per kW": tiered(100, 300, unit="kWh/kW") | DEMAND,
    "steps inside a block per kW": {"energyratestructure": [BLOCKS]} | dict.fromkeys(TIMED, [[0] * 24] * 12),
    "ratchet": tiered() | FLAT_DEMAND | {"lookbackpercent": 0.99, "lookbackrange": 3},
    "ratchet on all": tiered(100, 300, unit="kWh/kW") | DEMAND | {"lookbackpercent": 0.99, "lookbackrange": 11},
    "ratchet of a season": tiered() | FLAT_DEMAND | {"lookbackpercent": 1, "lookbackmonths": [0, 1, 1] + [0] * 9},
    "net billing": tiered(50_000, 250_000) | {"dgrules": "Net Billing Instantaneous"},
    "monthly minimum": tiered() | {"mincharge": 25_000, "minchargeunits": "$/month"},
    "yearly minimum": tiered() | {"mincharge": 400_000, "minchargeunits": "$/year"},
}


def by_sam(tariff, pv_kw):
    model = utility_rate.new()
    spelt = {key.lower(): value for key, value in json.loads(json.dumps(tariff)).items()}
    model.ElectricityRates.assign(tools.URDBv8_to_ElectricityRates(spelt) | {"rate_escalation": [0]})
    if "lookbackpercent" in spelt:
        # The converter gives all months one share, and leaves out the month's own peak.
        shares = [[100 * spelt["lookbackpercent"] * counts, 1] for counts in spelt.get("lookbackmonths", [1] * 12)]
        model.ElectricityRates.ur_billing_demand_lookback_percentages = shares
        model.ElectricityRates.ur_billing_demand_lookback_period = spelt.get("lookbackrange", 11)
        model.ElectricityRates.ur_yearzero_usage_peaks = [0] * 12
    model.Lifetime.assign({"analysis_period": 1, "inflation_rate": 0, "system_use_lifetime_output": 0})
    model.SystemOutput.assign({"gen": (pv_kw * SUN).tolist(), "degradation": [0]})
    model.Load.assign({"load": LOAD_KW.tolist(), "load_escalation": [0]})
    model.execute()
    return list(model.Outputs.year1_monthly_utility_bill_w_sys)


def by_our_meter(tariff, pv_kw):
    text = "time: {start: 2018-01-01, duration: 365d, step: 1h}\nmarket: {tariff: rate.json}"
    scenario, months = load(write(text, {"rate.json": json.dumps(tariff)})), {}
    meter = Meter(scenario.market, scenario.clock, 3600, lambda bill: months.update({bill.month: bill.total}))
    for hour, p_kw in enumerate((LOAD_KW - pv_kw * SUN).tolist()):
        meter.add(hour * 3600, (hour + 1) * 3600, p_kw, 0)
    return list(months.values())


@pytest.mark.parametrize("pv_kw", [0, 2500])
@pytest.mark.parametrize("name", OWN)
def test_each_months_bill_is_sams_to_the_cent(name, pv_kw):
    assert by_our_meter(OWN[name], pv_kw) == near(by_sam(OWN[name], pv_kw), 0.005)


@needs_shared_data
@pytest.mark.parametrize("pv_kw", [0, 2500])
@pytest.mark.parametrize("name", ["fpl_gsldt1", "sce_tou8", "sdge_altou", "smud_tod3"])
def test_so_is_that_of_a_real_tariff(name, pv_kw):
    (tariff,) = json.loads((SHARED_DATA / "tariffs" / f"{name}.json").read_text())["items"]
    assert by_our_meter(tariff, pv_kw) == near(by_sam(tariff, pv_kw), 0.005)
