"""Members' meters and bills, and a community's sharing. Expected values are by hand, or from the recorded powers."""

import json

import numpy as np
import pandas as pd
import pytest

import cosim
from cosim.results.export import export_result
from support import near, refusal, run, values, village

STREET = """
    time: {start: 2024-06-01, duration: 2h, step: 1h}
    market: {buy_per_kwh: 0.4, sell_per_kwh: 0.1}
    devices:
      roof: {kind: pv, available_kw: [9, 2]}
      barn: {kind: load, demand_kw: 1}
      flat: {kind: load, demand_kw: 1, copies: 2}
      lamp: {kind: load, demand_kw: 0.5}
    members:
      farm: {devices: [roof, barn]}
      house: {devices: [flat], market: {buy_per_kwh: [0.2, 0.3]}}
"""
SHARING = STREET + "    community: {price_per_kwh: 0.15, fee_per_kwh: 0.01}\n"


def test_each_meter_is_billed_at_its_own_prices_and_the_rest_is_common():
    result = run(STREET)
    assert result.bills["total"].to_dict() == near({"farm": -0.9, "house": 1, "common": 0.4})
    assert result.bills.loc["farm", ["import_kwh", "export_kwh", "energy", "sales"]].tolist() == near([0, 9, 0, 0.9])
    assert (result.kpis["cost"], result.bill["total"].sum(), result.kpis["balance_error_kwh"]) == near((0.5, 0.5, 0))


def test_a_community_shares_the_lesser_of_imports_and_exports():
    """2 kWh in the first hour and 1 in the second. The common meter is no member."""
    result = run(SHARING)
    assert result.bills["total"].to_dict() == near({"farm": -0.45 - 0.6, "house": 0.48 + 0.3, "common": 0.4})
    assert values(result, "member:house", "shared_kw") == near([2, 1])
    assert result.bills["shared_out_kwh"].tolist() == near([3, 0, 0])


def test_shared_energy_leaves_the_demand_charge_as_it_is():
    """The house pays 10 for each of its 2 kW, and 2 of June's 720 hours of its fixed charge."""
    charges = "{buy_per_kwh: [0.2, 0.3], demand_charges: [{per_kw: 10}], fixed_per_month: 360}"
    result = run(SHARING.replace("{buy_per_kwh: [0.2, 0.3]}", charges))
    assert result.bills.loc["house", "energy":].tolist() == near([0.78, 20, 1, 0, 21.78])
    assert result.bills.loc["farm", "energy":].tolist() == near([0, 0, 0, 1.05, -1.05])
    assert result.kpis["demand_cost"] == near(20)


HOURLY = [[0] * 12 + [1] * 12] * 12
TIERS = [{"max": 30, "rate": 0.1, "sell": 0.05}, {"rate": 0.3, "sell": 0.02}]
TARIFF = {
    "energyratestructure": [TIERS, [{**tier, "rate": 2 * tier["rate"]} for tier in TIERS]],
    "energyweekdayschedule": HOURLY,
    "energyweekendschedule": HOURLY,
    "flatdemandstructure": [[{"max": 3, "rate": 4}, {"rate": 9}]],
    "flatdemandmonths": [0] * 12,
}
PER_KW = [{"max": 10, "unit": "kWh/kW", "rate": 0.3}, {"rate": 0.1}]


@pytest.mark.parametrize(
    "rules",
    [
        {"dgrules": "Net Metering", "mincharge": 900, "minchargeunits": "$/month"},
        {"dgrules": "Net Billing Instantaneous", "lookbackpercent": 0.9, "lookbackrange": 3},
        {"dgrules": "Net Metering", "energyratestructure": [PER_KW, PER_KW]},
    ],
)
def test_members_on_one_tariff_are_billed_as_each_would_be_as_a_site(rules, tmp_path):
    """A site's bill is checked against SAM in test_against_sam.py."""
    (tmp_path / "tariff.json").write_text(json.dumps(TARIFF | rules))
    time, random = {"start": "2024-01-30", "duration": "3d", "step": "2h"}, np.random.default_rng(0)
    site = {"time": time, "market": {"tariff": str(tmp_path / "tariff.json")}, "fast": True}
    own = {
        name: {
            f"home_{name}": {"kind": "load", "demand_kw": (size * random.random(36)).tolist()},
            f"roof_{name}": {"kind": "pv", "available_kw": (3 * random.random(36)).tolist()},
        }
        for name, size in (("small", 1), ("even", 3), ("large", 9))
    }
    devices = {name: device for each in own.values() for name, device in each.items()}
    members = {name: {"devices": list(each)} for name, each in own.items()}
    together, alone = (
        cosim.run(site | {"devices": devices, "members": members}),
        [cosim.run(site | {"devices": each}).bill for each in own.values()],
    )
    assert together.bills.loc[:, "energy":].to_numpy() == near(np.array([bill.sum() for bill in alone]), 1e-8)
    assert together.bill.to_numpy() == near(sum(alone).to_numpy(), 1e-8)


def test_a_meter_shows_what_its_devices_drew_at_any_step_and_in_an_outage():
    scenario = {
        "time": {"start": "2024-06-01 10:00", "duration": "2h", "step": "30min"},
        "grid": {"network": village()},
        "market": {"buy_per_kwh": 0.3, "sell_per_kwh": 0.1},
        "each_load_bus": {
            "members": True,
            "devices": {
                "home": {"kind": "load", "demand_kw": {"profile": "household", "scale": 20}, "step": "10min"},
                "store": {"kind": "battery", "capacity_kwh": 9, "max_kw": 20, "step": "1h"},
            },
        },
        "devices": {"roof": {"kind": "pv", "bus": 3, "available_kw": 30}},
        "events": [{"kind": "grid_outage", "at": "2024-06-01 11:10", "for": "10min"}],
    }
    result = cosim.run(scenario)
    for member, devices in {"2": ["home_2", "store_2"], "3": ["home_3", "store_3", "roof"]}.items():
        meter_kw = result.series(f"member:{member}", "p_kw")
        assert meter_kw.mean() == near(sum(result.series(name, "p_kw").mean() for name in devices))
        assert result.bills["total"][member] == near((np.where(meter_kw > 0, 0.3, 0.1) * meter_kw).sum() / 2)
    assert result.kpis["cost"] - 10 * result.kpis["unserved_kwh"] == near(result.bills["total"].sum())


def test_an_agent_reads_its_members_meter_and_prices():
    own = """
        import cosim

        class Reader(cosim.Agent):
            def control(self, seen):
                (member,) = seen.site.members
                buy, sell = (seen.forecast(member.meter, price)[0] for price in ("buy_per_kwh", "sell_per_kwh"))
                peak_kw = seen.meter.peak_kw[0]
                seen.record(p_kw=seen.state(member.meter, "p_kw"), buy=buy, sell=sell, peak_kw=peak_kw)
    """
    scenario = STREET.replace("sell_per_kwh: 0.1", "sell_per_kwh: 0.1, demand_charges: [{per_kw: 1}]")
    result = run(scenario + "    agents: {ems: {kind: own.py:Reader, devices: [flat]}}", {"own.py": own})
    read = [values(result, "ems", key) for key in ("p_kw", "buy", "sell", "peak_kw")]
    assert read == [near([0, 2]), near([0.2, 0.3]), near([0.1, 0.1]), near([0, 2])]


def test_a_member_beyond_its_limit_is_warned_of():
    (warning,) = run(STREET.replace("[roof, barn]", "[roof, barn], max_export_kw: [7, 1]")).warnings
    assert "the export is 8 kW at member:farm, above its limit of 7 kW" in warning


def test_bills_are_stored_exported_and_set_beside_the_baseline(tmp_path):
    """The farm gains 3 kWh at 0.05; the house pays 0.25 more for 2 kWh, and 0.15 more for one."""
    dear = SHARING.replace("fee_per_kwh: 0.01", "fee_per_kwh: 0.3") + "    baseline: {set: {community: null}}"
    result = run(dear, out=tmp_path / "out")
    stored = cosim.load_result(tmp_path / "out")
    pd.testing.assert_frame_equal(stored.bills, result.bills)
    export_result(stored, tmp_path / "export", ["csv"])
    assert pd.read_csv(tmp_path / "export" / "bills.csv")["total"].tolist() == near([-1.05, 1.65, 0.4])
    report = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert "1 of 3 pay less, and 1 pay more" in report
    assert ">-0.65<" in report


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("[flat]", "[flat, barn]", "members.house.devices[1]: 'barn' already stands behind the meter of 'farm'"),
        ("[flat]", "[flats]", "Did you mean 'flat'?"),
        ("{devices: [roof, barn]}", "[roof, barn]", "members.farm is ['roof', 'barn']; it must have keys and values"),
        ("lamp:", "'member:farm':", "is a name that results keep for the members' meters"),
        ("house:", "common:", "members.common is the name of the meter"),
        ("{buy_per_kwh: [0.2, 0.3]}", "{buy_per_kw: 1}", "members.house.market.buy_per_kw is not a known key"),
        ("{buy_per_kwh: [0.2, 0.3]}", "{unserved_per_kwh: 1}", "unserved_per_kwh is no part of a bill"),
        (STREET[STREET.index("members:") :], "community: {price_per_kwh: 0.1}", "community needs `members`"),
    ],
)
def test_a_mistake_is_refused_with_its_place(old, new, cause):
    assert cause in refusal(STREET.replace(old, new))
