"""One microgrid against its plan."""

import numpy as np
import pytest

from support import SHARED_DATA, near, needs_shared_data, refusal, run, values

SWINGS = "{values: [5, 15], step: 15s, repeat: true}"
HOMES = f"homes: {{kind: load, demand_kw: {SWINGS}}}"


def store(more="", name="store", max_kw=15):
    return f"{name}: {{kind: battery, capacity_kwh: 42, max_kw: {max_kw}, {more}}}"


def site(*devices, balancer="", own="planned_exchange_kw: 10", duration="15min", step="15s", more=""):
    return f"""
        time: {{start: 2024-01-01, duration: {duration}, step: {step}}}
        devices: {{{", ".join(devices)}}}
        agents:
          balancer: {{kind: balancer, {balancer}}}
          north: {{kind: microgrid_controller, parent: balancer, {own}}}
        {more}
    """


def market(result):
    return np.array(values(result, "north", "market_kw"))


def rms(values_kw):
    return np.sqrt(np.mean(values_kw**2))


@pytest.mark.parametrize("swings", ["[5, 15]", "[15, 15, 15, 5, 5, 5]", "[4, 10, 16]"])
def test_without_losses_or_drift_the_exchange_is_the_plan(swings):
    result = run(site(HOMES.replace("[5, 15]", swings), store()))
    assert market(result) == near([10] * 60)
    assert result.kpis["plan_deviation_kw2h"] == near(0)


def test_the_papers_rule_buys_all_losses_in_the_last_slice():
    result = run(site(HOMES, store("efficiency: 0.95"), balancer="target: planned_energy"))
    last_kw = 15 + (29 * 5 / 0.95 - 30 * 5 * 0.95) / 0.95
    assert market(result) == near([10] * 59 + [last_kw])
    assert result.kpis["plan_deviation_kw2h"] == near((last_kw - 10) ** 2 * 15 / 3600)


def test_the_default_rule_spreads_the_losses():
    result = run(site(HOMES, store("efficiency: 0.95")))
    assert market(result).max() < 10.6
    assert values(result, "store", "soc")[-1] == near(0.5, 1e-9)


def test_the_offline_optimum_is_the_level_at_which_the_losses_balance():
    level_kw = (5 * 0.95 + 15 / 0.95) / (0.95 + 1 / 0.95)
    exchange_kw = market(run(site(HOMES, store("efficiency: 0.95"), balancer="method: offline")))
    # Energy bought while discharging saves more, so the optimum tilts about that level by η² : 1.
    ratio = 0.95**2
    high_kw = (level_kw - 10) * (0.95 + 1 / 0.95) / (0.95 * ratio + 1 / 0.95)
    assert exchange_kw == near([10 + ratio * high_kw, 10 + high_kw] * 30, 2e-3)


@pytest.mark.parametrize("swings", ["[5, 15]", "[20, 0]", "[15, 15, 15, 5, 5, 5]", "[8, 8, 8, 8, 8, 20]"])
def test_overestimated_pv_ends_without_a_spike_near_the_offline_optimum(swings):
    devices = HOMES.replace("[5, 15]", swings), "roof: {kind: pv, available_kw: 10}", store("efficiency: 0.95")
    ours, best, papers = (
        market(run(site(*devices, balancer=setting, own="planned_exchange_kw: -1"))) + 1
        for setting in ("", "method: offline", "target: planned_energy")
    )
    assert rms(best) <= rms(ours) < 1.25 * rms(best)
    assert ours.max() < 1.3 * best.max() < 0.25 * papers.max()


def test_a_slot_that_ends_in_shade_ends_on_a_ramp_and_not_on_a_spike():
    # 18 kW on average, where the plan counts on 20.
    roof = "roof: {kind: pv, available_kw: {values: [20, 20, 21, 19, 21, 21, 20, 22, 8, 8], step: 90s}}"
    devices = roof, store("efficiency: 0.95", max_kw=100)
    ours, papers = (
        market(run(site(*devices, balancer=setting, own="planned_exchange_kw: -20"))) + 20
        for setting in ("", "target: planned_energy")
    )
    assert np.diff(ours[-6:]).max() < 2
    assert ours.max() < papers.max() / 4


def test_underestimated_pv_is_curtailed_and_the_plan_holds():
    result = run(site(HOMES, "roof: {kind: pv, available_kw: 11}", store(), own="planned_exchange_kw: 0"))
    assert market(result) == near([0] * 60, 0.5)
    assert result.kpis["curtailed_kwh"] == near(0.25, 0.01)


def test_a_surplus_is_curtailed_in_time_also_while_the_import_limit_binds():
    devices = "homes: {kind: load, demand_kw: 20}", "roof: {kind: pv, available_kw: 11}", store(max_kw=60)
    result = run(site(*devices, more="grid: {max_import_kw: 9.9}"))
    assert market(result) == near([9.9] * 60, 0.5)


def test_pv_is_curtailed_only_when_the_stores_are_at_their_bounds():
    own = "planned_exchange_kw: 0, planned_soc: {store: 0.9}"
    result = run(
        site(
            "roof: {kind: pv, available_kw: 25}", "fixed: {kind: pv, available_kw: 2, control: none}", store(), own=own
        )
    )
    assert values(result, "store", "p_kw") == near([15] * 60)
    assert values(result, "roof", "p_kw") == near([-13] * 60)


@pytest.mark.parametrize(("allocation", "first_kw"), [("equal", [-2, -2, -1]), ("target", [-4.8, 0.8, -1])])
def test_power_is_shared_equally_or_about_the_steady_powers(allocation, first_kw):
    # b needs 5.6 kW and the others none. -5 kW in all is a level of -2, or of -4.8 below those, with c at its limit.
    devices = "homes: {kind: load, demand_kw: 15}", store(name="a"), store(name="b"), store(name="c", max_kw=1)
    own = f"planned_exchange_kw: 10, allocation: {allocation}, planned_soc: {{b: {0.5 + 1.4 / 42}}}"
    result = run(site(*devices, own=own))
    assert [values(result, name, "p_kw")[0] for name in "abc"] == near(first_kw)


@pytest.mark.parametrize("method", ["realtime", "naive", "offline"])
@pytest.mark.parametrize(
    "physics", ["efficiency: 0.9", "loss_kw: {a: 0.004, c: 0.1}, self_discharge_per_h: 0.02, standby_kw: 0.2"]
)
def test_every_slot_ends_on_its_target_and_the_records_add_up(method, physics):
    own = "planned_exchange_kw: {values: [18, 2], step: 5min}, planned_soc: {store: {values: [0.515, 0.5], step: 5min}}"
    result = run(site(HOMES, store(physics), balancer=f"slot: 5min, method: {method}", own=own, duration="10min"))
    assert values(result, "store", "soc")[::20] == near([0.5, 0.515, 0.5], 1e-7)
    assert market(result) == near(values(result, "grid", "p_kw"))


def test_slices_need_not_divide_the_slot():
    result = run(
        site(HOMES, store(), own="planned_exchange_kw: 10, planned_soc: {store: 0.52}", step="35s", duration="20min")
    )
    assert values(result, "store", "soc")[-1] == near(0.52, 1e-7)


@pytest.mark.parametrize("method", ["realtime", "naive", "offline"])
def test_a_car_that_comes_and_goes_inside_slices_leaves_charged(method):
    stays = [("00:03:07", "00:11:02", 0.2, 0.21), ("00:12:00", "00:26:40", 0.4, 0.43)]
    sessions = ", ".join(
        f"{{arrive: 2024-01-01 {a}, leave: 2024-01-01 {b}, soc: {c}, target_soc: {d}}}" for a, b, c, d in stays
    )
    car = f"car: {{kind: ev, capacity_kwh: 58, max_kw: 11, efficiency: 0.95, sessions: [{sessions}]}}"
    result = run(site(HOMES, car, balancer=f"method: {method}", own="plan_from_forecast: true", duration="30min"))
    assert result.warnings == []
    assert sum(values(result, "car", "p_kw")) * 15 / 3600 == near(0.04 * 58 / 0.95)
    assert market(result) == near(values(result, "grid", "p_kw"))


@pytest.mark.parametrize(("allocation", "first_kw"), [("equal", [-4, -4]), ("flexibility", [0, -8])])
def test_allocation_for_flexibility_spares_the_store_that_would_run_empty(allocation, first_kw):
    """`low` holds 15 kW for just one slice. Whatever it gives, it lacks in the next."""
    devices = "homes: {kind: load, demand_kw: {values: [18, 2], step: 15s, repeat: true}}", store(name="full")
    own = f"planned_exchange_kw: 10, allocation: {allocation}"
    result = run(site(*devices, store(f"soc: {15 / 240 / 42}", "low"), own=own))
    assert [values(result, name, "p_kw")[0] for name in ("low", "full")] == near(first_kw)
    assert market(result) == near([10] * 60)


def test_allocation_for_flexibility_is_the_best_of_all_shares():
    """By trial of every split. The next slice is the last but one, so both targets bind."""
    homes = "homes: {kind: load, demand_kw: {values: [22, 10, 10], step: 15s}}"
    own = f"planned_exchange_kw: 10, allocation: flexibility, planned_soc: {{a: {0.5 + 10 / 240 / 42}}}"
    result = run(site(homes, store(name="a"), store(name="b", max_kw=20), own=own, duration="45s"))

    def flexibility_kw(a_kw):
        left = ((10 - a_kw, 15), (12 + a_kw, 20))
        return sum(min(most, kw + most) - max(-most, kw - most) for kw, most in left)

    a_kw, b_kw = (values(result, name, "p_kw")[0] for name in "ab")
    assert (a_kw + b_kw, flexibility_kw(a_kw)) == near((-12, max(map(flexibility_kw, np.linspace(-15, 8, 231)))))


def test_without_foresight_a_jump_is_answered_a_slice_later_and_made_up_for():
    homes = "homes: {kind: load, demand_kw: {values: [10, 16, 4, 10, 10], step: 3min}}"
    exchange_kw = market(
        run(site(homes, store(), balancer="target: planned_energy", more="sensors: {foresight: false}"))
    )
    assert exchange_kw[:14] == near([10] * 12 + [16, 10 - 6 / 47])
    assert exchange_kw.mean() == near(10)


@pytest.mark.parametrize("balancer", ["", "method: naive", "target: planned_energy"])
def test_without_foresight_no_setpoint_depends_on_the_slice_that_begins(balancer):
    def first_setpoints(later_kw):
        kw = f"{{values: {[9, 14, 7, 12, 8, 15] * 2 + [later_kw] * 8}, step: 15s}}"
        devices = f"homes: {{kind: load, demand_kw: {kw}}}", f"next_door: {{kind: load, demand_kw: {kw}}}", store()
        more = "sensors: {foresight: false}\n        grid: {max_import_kw: 22}"
        own = "planned_exchange_kw: 10, devices: [homes, store]"
        result = run(site(*devices, balancer=f"devices: [], {balancer}", own=own, duration="5min", more=more))
        return values(result, "store", "p_kw")[:13]

    assert first_setpoints(3) == first_setpoints(20)


def test_a_balancing_signal_is_followed_and_not_made_up_for():
    signal = "signal_kw: {values: [0, -6, 0], step: 5min}"
    result = run(site(HOMES, store(), own=f"planned_exchange_kw: 10, {signal}"))
    assert market(result) == near([10] * 20 + [4] * 20 + [10] * 20)
    assert values(result, "store", "soc")[-1] == near(0.5 - 0.5 / 42, 1e-7)


def test_a_device_of_another_kind_counts_as_inflexible():
    washer = "washer: {kind: shiftable_load, power_kw: 6, run_for: 5min, window: ['00:00', '01:00']}"
    result = run(site(washer, store(), balancer="target: planned_energy", own="planned_exchange_kw: 2"))
    assert values(result, "grid", "p_kw") == near([2] * 60)


def test_a_battery_that_is_cut_off_is_not_counted_on():
    outage = "events: [{kind: device_outage, device: store, at: 2024-01-01 00:05, for: 5min}]"
    result = run(site(HOMES, store(), more=outage))
    assert market(result) == near([10] * 20 + [5, 15] * 10 + [10] * 20)


def test_the_offline_optimum_wastes_no_energy_that_the_battery_cannot():
    result = run(site("homes: {kind: load, demand_kw: 9}", store("efficiency: 0.9"), balancer="method: offline"))
    assert values(result, "balancer", "market_kw") == near(values(result, "grid", "p_kw"), 5e-3)


@needs_shared_data
def test_measured_clouds_are_smoothed():
    sun = f"{{file: {SHARED_DATA / 'irradiance_1s.csv'}, column: ghi_32}}"
    devices = f"roof: {{kind: pv, peak_kw: 20, irradiance_w_per_m2: {sun}}}", store("efficiency: 0.95")
    scenarios = (
        site(*devices, balancer=f"method: {m}", own="plan_from_forecast: true", step="5s")
        for m in ("offline", "realtime", "naive")
    )
    best, ours, naive = (
        run(s.replace("2024-01-01", "2013-09-08 09:15")).kpis["plan_deviation_kw2h"] for s in scenarios
    )
    assert best < ours < naive / 2


@needs_shared_data
@pytest.mark.parametrize("start", ["09:15", "09:30", "09:45", "10:00"])
def test_overestimated_pv_under_measured_clouds_ends_without_a_spike(start):
    sun = f"{{file: {SHARED_DATA / 'irradiance_1s.csv'}, column: ghi_32}}"
    devices = f"roof: {{kind: pv, peak_kw: 20, irradiance_w_per_m2: {sun}}}", store("efficiency: 0.95", max_kw=60)

    def exchange_kw(setting, planned_kw):
        scenario = site(*devices, balancer=setting, own=f"planned_exchange_kw: {planned_kw}")
        return market(run(scenario.replace("2024-01-01", f"2013-09-08 {start}"))) - planned_kw

    planned_kw = 1.1 * exchange_kw("method: naive", 0).mean()
    ours, naive, papers = (exchange_kw(s, planned_kw) for s in ("", "method: naive", "target: planned_energy"))
    assert np.abs(ours).max() < papers.max() / 3
    assert rms(ours) < min(rms(naive), rms(papers))


@pytest.mark.parametrize(
    ("own", "message"),
    [
        ("", "needs `planned_exchange_kw` or `plan_from_forecast: true`"),
        ("planned_exchange_kw: 1, planned_soc: {stor: 0.5}", "Did you mean 'store'?"),
        ("planned_exchange_kw: 1, planned_soc: {store: 50}", "Did you mean 0.5?"),
        ("planned_exchange_kw: 1, partners: [east]", "'east', which is no microgrid under balancer"),
    ],
)
def test_a_mistake_is_named_at_its_line(own, message):
    text = refusal(site(HOMES, store(), own=own))
    assert "site.yaml:5: agents.north" in text
    assert message in text


def test_a_store_keeps_the_reactive_power_with_which_a_plan_holds_the_voltage():
    result = run("""
        time: {start: 2024-06-01, duration: 15min, step: 1min}
        grid: {network: FEEDER, vm_max_pu: 1.05}
        market: {sell_per_kwh: 0.1}
        devices:
          roof: {kind: pv, bus: end, available_kw: 110}
          store: {kind: battery, bus: end, capacity_kwh: 1, max_kw: 1, soc: 1, final_soc: 1, inverter_kva: 50}
        agents:
          gems: {kind: gems, step: 15min}
          balancer: {kind: balancer, parent: gems}
          north: {kind: microgrid_controller, parent: balancer}
    """)
    assert (result.kpis["vm_max_pu"], result.kpis["curtailed_kwh"]) == (near(1.05), near(0, 0.01))
