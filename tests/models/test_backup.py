"""A reserve, loads of different worth, and a battery that may not charge from the grid."""

from support import commanded, near, refusal, run, values

STORE = {"kind": "battery", "capacity_kwh": 10, "max_kw": 5}


def test_only_an_outage_uses_the_reserve_and_it_is_refilled_within_the_import_limit():
    result = run("""
        time: {start: 2024-01-01, duration: 6h, step: 1h}
        grid: {max_import_kw: 4}
        events: [{kind: grid_outage, at: 2024-01-01 01:00, for: 2h}]
        devices:
          home: {kind: load, demand_kw: 2.5}
          store: {kind: battery, capacity_kwh: 10, max_kw: 5, soc: 0.6, reserve_soc: 0.5}
    """)
    assert (values(result, "store", "p_kw"), result.warnings) == (near([0, -2.5, -2.5, 1.5, 1.5, 1]), [])
    assert values(commanded(STORE | {"soc": 0.8, "reserve_soc": 0.5}, [-5, -5]), "it", "p_kw") == near([-3, 0])


def test_a_reserve_above_soc_max_is_refused_with_its_line():
    message = refusal("""
        time: {start: 2024-01-01, duration: 6h, step: 1h}
        devices:
          store: {kind: battery, capacity_kwh: 10, max_kw: 5, soc_max: 0.8,
                  reserve_soc: 0.9}
    """)
    assert "site.yaml:4: devices.store.reserve_soc is 0.9, above soc_max (0.8)" in message


def test_an_island_sheds_by_worth_and_each_load_costs_its_own_price():
    """Of 10 kW, 4 are served: the fridge, and half of each of the two that have the market's price."""
    result = run("""
        time: {start: 2024-01-01, duration: 1h, step: 1h}
        grid: {islanded: true}
        market: {unserved_per_kwh: 5}
        devices:
          fridge: {kind: load, demand_kw: 1, unserved_per_kwh: 100}
          lights: {kind: load, demand_kw: 2}
          tools: {kind: load, demand_kw: 4, unserved_per_kwh: 5, step: 30min}
          sauna: {kind: load, demand_kw: 3, unserved_per_kwh: 1}
          store: {kind: battery, capacity_kwh: 100, max_kw: 4}
    """)
    assert [values(result, name, "p_kw")[0] for name in ("fridge", "lights", "tools", "sauna")] == near([1, 1, 2, 0])
    assert result.kpis["cost"] == near(3 * 5 + 3 * 1)


def test_barred_batteries_share_what_the_renewables_have_whatever_they_are_told():
    result = run("""
        time: {start: 2024-01-01, duration: 2h, step: 1h}
        devices:
          roof: {kind: pv, available_kw: [0, 4]}
          store: {kind: battery, copies: 2, capacity_kwh: 10, max_kw: 5, soc: 0, charge_from_grid: false}
        agents:
          script:
            kind: support:Script
            setpoints: [{store_1: {p_kw: 5}}, {store_1: {p_kw: 3}, store_2: {p_kw: 3}}]
    """)
    assert values(result, "store_1", "p_kw") + values(result, "store_2", "p_kw") == near([0, 2, 0, 2])


def test_a_battery_of_no_size_forms_no_grid():
    result = run("""
        time: {start: 2024-01-01, duration: 1h, step: 1h}
        grid: {islanded: true}
        devices:
          home: {kind: load, demand_kw: 1}
          roof: {kind: pv, available_kw: 4}
          store: {kind: battery, capacity_kwh: 0, max_kw: 5}
    """)
    assert result.kpis["unserved_kwh"] == near(1)
