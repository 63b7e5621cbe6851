"""The bound of a design, by hand. `benchmarks/sizing` holds it to PyPSA."""

import pytest

from agents.sizing.bound import least_cost
from cosim.sizing.space import DesignSpace
from support import near, write

DAY = "    time: {start: 2023-06-01, duration: 1d, step: 6h}\n"


def bound(site, overrides=None, files=None):
    space = DesignSpace(write(DAY + site, files), overrides or {})
    return least_cost(space, space.at(0.5))


SHOP = """
    market: {buy_per_kwh: 0.1, fixed_per_month: 30, demand_charges: [{per_kw: 2}]}
    devices:
      shop: {kind: load, demand_kw: [10, 10, 30, 10]}
      store: {kind: battery, soc: 0}
    investment: {devices: {store: {per_kwh: 36.5, per_kw: 365, life_years: 1}}}
    sizing: {choose: {devices.store.capacity_kwh: [0, 500], devices.store.max_kw: [0, 100]}}
"""


def test_a_battery_is_sized_for_a_demand_charge():
    """A kW off the peak saves 2, and costs 1 and 6 kWh at 0.1. The peak can fall to 50/3 kW before it is due."""
    found = bound(SHOP)
    assert list(found.values.values()) == near([80, 40 / 3])
    assert found.total_cost == near(36 + 1 + 2 * 50 / 3 + 1.6 * 40 / 3)


@pytest.mark.parametrize(("cost", "capacity_kwh"), [(1800, 80), (2000, 0)])
def test_a_fixed_cost_is_saved_by_building_nothing(cost, capacity_kwh):
    """The battery saves 16/3 a day, which is 1947 a year."""
    found = bound(SHOP, {"investment.devices.store.cost": cost})
    assert found.values["devices.store.capacity_kwh"] == near(capacity_kwh)


def test_the_connection_is_weighed_against_a_generator():
    """A kW of connection costs 2 a day. One of the generator costs 0.5, and 1.2 more for each 6 hours."""
    found = bound("""
    market: {buy_per_kwh: 0.1}
    devices:
      works: {kind: load, demand_kw: [10, 20, 50, 10]}
      diesel: {kind: generator, cost_per_kwh: 0.3, min_share: 0.9}
    investment: {devices: {grid: {per_kw: 730, life_years: 1}, diesel: {per_kw: 182.5, life_years: 1}}}
    sizing: {choose: {grid.max_import_kw: [0, 100], devices.diesel.max_kw: [0, 100]}}
    """)
    assert list(found.values.values()) == near([20, 30])
    assert found.total_cost == near(40 + 15 + 36 + 54)


def test_a_plant_may_be_larger_than_its_inverter():
    """A kWp costs 0.3 a day. It saves 0.6 at noon until the inverter is full, and 0.36 in the morning until then."""
    found = bound("""
    market: {buy_per_kwh: 0.1}
    devices:
      works: {kind: load, demand_kw: 50}
      roof: {kind: pv, irradiance_w_per_m2: [0, 600, 1000, 0], inverter_kva: 12}
    investment: {devices: {roof: {per_kw: 109.5, life_years: 1}}}
    sizing: {choose: {devices.roof.peak_kw: [0, 100]}}
    """)
    assert (found.values["devices.roof.peak_kw"], found.total_cost) == near((20, 120 - 14.4 + 6))


def test_a_battery_is_sized_for_an_outage():
    found = bound("""
    market: {buy_per_kwh: 0.1}
    devices:
      clinic: {kind: load, demand_kw: 5}
      store: {kind: battery, c_rate: 1, soc: 0}
    events: [{kind: grid_outage, at: 2023-06-01 12:00, for: 6h}]
    investment: {devices: {store: {per_kwh: 365, life_years: 1}}}
    sizing: {choose: {devices.store.capacity_kwh: {options: [0, 20, 40, 80]}}}
    """)
    assert (found.values["devices.store.capacity_kwh"], found.total_cost) == near((40, 52))


ISLAND = """
    grid: {islanded: true}
    devices:
      camp: {kind: load, demand_kw: 10}
      sun: {kind: pv, irradiance_w_per_m2: [0, 500, 500, 0]}
      diesel: {kind: generator, max_kw: 10, cost_per_kwh: 0.1}
    investment: {devices: {sun: {per_kw: 730, life_years: 1}}}
    sizing: {choose: {devices.sun.peak_kw: [0, 100]}, min_renewable_share: 0.25}
"""


def test_a_renewable_share_is_met_or_named():
    assert bound(ISLAND).values["devices.sun.peak_kw"] == near(10)
    assert (
        bound(ISLAND, {"sizing.min_renewable_share": 0.9, "sizing.max_unserved_share": 0}).unmet
        == "min_renewable_share"
    )


def test_a_key_that_no_rating_follows_is_held():
    found = bound(
        ISLAND, {"sizing.choose": {"devices.sun.peak_kw": [0, 100], "devices.diesel.cost_per_kwh": [0.1, 0.3]}}
    )
    assert (found.held, found.total_cost) == (["devices.diesel.cost_per_kwh"], near(20 + 180 * 0.2))


def test_members_supply_each_other_in_an_outage():
    """The clinic pays for 120 kWh all the same, and the generator gives 30 of them."""
    found = bound("""
    market: {buy_per_kwh: 0.1}
    members: {a: {devices: [clinic]}, b: {devices: [diesel]}}
    devices:
      clinic: {kind: load, demand_kw: 5}
      diesel: {kind: generator, cost_per_kwh: 0.3}
    events: [{kind: grid_outage, at: 2023-06-01 12:00, for: 6h}]
    investment: {devices: {diesel: {per_kw: 365, life_years: 1}}}
    sizing: {choose: {devices.diesel.max_kw: [0, 20]}}
    """)
    assert (found.values["devices.diesel.max_kw"], found.total_cost) == near((5, 12 + 9 + 5))
