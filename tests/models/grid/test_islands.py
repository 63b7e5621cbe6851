import numpy as np
import pytest

from support import near, run, values

KETTLE = {
    "kettle.py": """
        import cosim

        class Kettle(cosim.Model):
            _used_kwh: float = 0.0

            def step(self, setpoint, hours):
                p_kw = min(setpoint.get("p_kw", 8), 8)
                self._used_kwh += p_kw * hours
                return {"p_kw": p_kw, "used_kwh": self._used_kwh}
    """
}


def site(*devices, hours=1, grid="islanded: true", events=(), agents="", files=None):
    result = run(
        f"""
        time: {{start: 2024-01-01, duration: {hours}h, step: 1h}}
        grid: {{{grid}}}
        devices: {{{", ".join(devices)}}}
        events: [{", ".join(events)}]
        agents: {{{agents}}}
        """,
        files,
    )
    assert result.kpis["balance_error_kwh"] == near(0)
    return result


def load(kw, name="town", more=""):
    return f"{name}: {{kind: load, demand_kw: {kw}, {more}}}"


def battery(kw, name="store", kwh=1000, more=""):
    return f"{name}: {{kind: battery, max_kw: {kw}, capacity_kwh: {kwh}, {more}}}"


def generator(kw, name="diesel", more=""):
    return f"{name}: {{kind: generator, max_kw: {kw}, {more}}}"


def outage(at, lasts, what="kind: grid_outage"):
    return f"{{{what}, at: 2024-01-01 {at}, for: {lasts}}}"


def first(result, *names, attribute="p_kw"):
    return [values(result, name, attribute)[0] for name in names]


@pytest.mark.parametrize(("kwh", "expected"), [(1000, [-3, -6, -9]), (4, [-2, -6.4, -9.6])])
def test_units_share_by_rating_and_one_that_runs_empty_passes_the_rest_on(kwh, expected):
    result = site(load(18), battery(10, "a", kwh), battery(20, "b"), battery(30, "c"))
    assert first(result, "a", "b", "c") == near(expected)


def test_load_is_shed_pro_rata_and_paid_for():
    result = site(load(10, "a"), load(30, "b"), battery(20))
    assert first(result, "a", "b") == near([5, 15])
    assert (result.kpis["unserved_kwh"], result.kpis["cost"]) == near((20, 200))


def test_a_surplus_fills_the_store_and_the_rest_is_curtailed_pro_rata():
    plants = "a: {kind: pv, available_kw: 10}", "b: {kind: wind, available_kw: 30, control: none}"
    result = site(load(5), battery(50, kwh=24, more="efficiency: 0.8"), *plants)
    assert first(result, "store", "a", "b") == near([15, -5, -15])


def test_generators_start_only_as_needed_and_the_cheapest_first():
    units = generator(20, "dear", "cost_per_kwh: 2"), generator(20, "cheap", "cost_per_kwh: 1, start_cost: 7")
    result = site(load([4, 25, 45]), battery(5), *units, hours=3)
    assert values(result, "cheap", "p_kw") == near([0, -20, -20])
    assert values(result, "dear", "p_kw") == near([0, 0, -20])
    assert result.kpis["cost"] == near(40 + 7 + 40)


def test_a_generator_that_only_forms_the_grid_is_running_and_paid_for():
    result = site(load(5), "roof: {kind: pv, available_kw: 8}", generator(20, more="cost_per_h: 3, start_cost: 1"))
    assert first(result, "roof", "diesel") == near([-5, 0])
    assert result.kpis["cost"] == near(4)


def test_a_generator_keeps_its_minimum_times_in_an_island():
    unit = generator(20, more="min_kw: 6, min_up: 2h, min_down: 2h")
    result = site(load([15, 1, 1, 15, 15]), battery(5), unit, hours=5)
    assert values(result, "diesel", "running") == [1, 1, 0, 0, 1]
    assert values(result, "store", "p_kw")[1] == near(5)
    assert values(result, "town", "unserved_kw")[3] == near(10)


def test_a_generator_keeps_its_ramp_and_dumps_what_it_cannot_take_back():
    result = site(load([25, 25, 25, 5]), generator(50, more="ramp_kw_per_h: 10, cost_per_kwh: 1"), hours=4)
    assert values(result, "town", "p_kw") == near([10, 20, 25, 5])
    assert values(result, "diesel", "cost") == near([10, 20, 25, 15])


def test_an_island_without_a_forming_unit_is_dark():
    result = site(load(10), "roof: {kind: pv, available_kw: 30}")
    assert first(result, "town", "roof") == [0, 0]
    assert (result.kpis["unserved_kwh"], result.kpis["curtailed_kwh"]) == near((10, 30))


def test_reactive_power_goes_round_a_full_inverter():
    result = site(
        load(8, more="power_factor: 0.5"), battery(9, "a", more="inverter_kva: 5, droop_share: 9"), battery(9, "b")
    )
    assert first(result, "a", "b", attribute="q_kvar") == near([-3, 3 - 8 * 3**0.5])


INVERTER = battery(10, more="inverter_kva: 10")
MOTOR = load(9, more="power_factor: 0.5")


@pytest.mark.parametrize(
    ("others", "store_kw", "unserved_kwh"),
    [
        ([MOTOR], -5, 4),
        ([MOTOR, generator(30)], -9 / 4, 0),
        ([MOTOR, "roof: {kind: pv, available_kw: 20}"], 0, 9 - 10 / 3**0.5),
        ([load(6, more="power_factor: 0.6"), "roof: {kind: pv, available_kw: 20}", generator(30)], 6, 0),
    ],
)
def test_an_inverter_keeps_its_rating_by_charging_less_then_by_a_generator_and_then_by_shedding(
    others, store_kw, unserved_kwh
):
    result = site(INVERTER, *others)
    assert [*first(result, "store"), result.kpis["unserved_kwh"]] == near([store_kw, unserved_kwh])
    assert np.hypot(store_kw, *first(result, "store", attribute="q_kvar")) <= 10.0001


def test_an_inverter_keeps_its_rating_with_the_losses_of_a_feeder():
    devices = battery(50, more="inverter_kva: 50, bus: busbar"), load(45, more="power_factor: 0.7, bus: end")
    result = site(*devices, grid="islanded: true, network: FEEDER")
    assert np.hypot(*first(result, "store"), *first(result, "store", attribute="q_kvar")) == near(50)
    assert 10 < result.kpis["unserved_kwh"] < 11


@pytest.mark.parametrize("steps", [("1h", "1h", "1h"), ("7min", "2h", "25min"), ("2h", "10min", "45min")])
def test_an_outage_inside_a_step_counts_from_its_own_time_whatever_the_steps(steps):
    town, store, grid = (f"step: {step}" for step in steps)
    result = site(
        load(12, more=town), battery(20, kwh=20, more=store), hours=2, grid=grid, events=[outage("00:20", "1h")]
    )
    assert (result.kpis["import_kwh"], result.kpis["unserved_kwh"]) == near((12, 2))
    assert values(result, "store", "soc")[-1] == near(0)


def test_the_others_take_over_from_a_device_that_fails():
    failure = outage("00:30", "1h", "kind: device_outage, device: a")
    result = site(load(8), battery(10, "a"), battery(10, "b"), hours=2, events=[failure])
    assert values(result, "a", "p_kw") + values(result, "b", "p_kw") == near([-2, -2, -6, -6])


def test_an_own_model_is_shed_like_a_load_and_lives_with_it():
    result = site("kettle: {kind: kettle.py:Kettle}", load(8), battery(4), hours=2, files=KETTLE)
    assert values(result, "kettle", "used_kwh") == near([2, 4])
    assert result.kpis["unserved_kwh"] == near(24)


def test_a_car_forms_the_grid_only_if_it_has_a_share():
    stay = "{arrive: 2024-01-01 00:00, leave: 2024-01-01 01:00, soc: 0.5, target_soc: 0}"
    car = f"car: {{kind: ev, capacity_kwh: 50, max_kw: 9, max_discharge_kw: 9, sessions: [{stay}], droop_share: %s}}"
    assert values(site(load(4), car % 1, hours=2), "town", "p_kw") == near([4, 0])
    assert values(site(load(4), car % 0, hours=2), "town", "p_kw") == near([0, 0])


@pytest.mark.parametrize("kind", ["economic_mpc", "islanded_mpc"])
def test_a_planner_meets_an_island_once_it_has_begun(kind):
    devices = load(10), battery(10, kwh=20, more="soc: 0"), generator(30, more="min_kw: 20, cost_per_h: 5")
    result = site(*devices, hours=4, grid="", events=[outage("01:00", "2h")], agents=f"ems: {{kind: {kind}}}")
    assert values(result, "grid", "p_kw")[:3] == near([10, 0, 0])
    assert sum(values(result, "diesel", "running")) < 3
    assert (result.kpis["unserved_kwh"], result.kpis["fallbacks"]) == near((0, 0))


def test_islands_split_and_rejoin_with_the_losses_and_voltages_of_pandapower():
    """Line 5 feeds the buses 6 to 17 of case33bw, and line 11 the buses 12 to 17. Its own loads stay."""
    import pandapower as pp
    from pandapower.networks import case33bw

    devices = battery(900, "a", 9000, "bus: 7"), battery(600, "b", 9000, "bus: 17")
    events = [outage("00:00", "3h", "kind: line_outage, line: 5"), outage("01:00", "1h", "kind: line_outage, line: 11")]
    result = site(*devices, hours=4, grid="network: {pandapower: case33bw}", events=events)
    a_kw, b_kw, b_kvar = values(result, "a", "p_kw"), values(result, "b", "p_kw"), values(result, "b", "q_kvar")
    assert a_kw[0] / b_kw[0] == near(1.5)
    assert (a_kw[2], a_kw[3], b_kw[3], result.kpis["unserved_kwh"]) == near((a_kw[0], 0, 0, 0))
    for k, (lines, slacks) in enumerate([([5], [7]), ([5, 11], [7, 17])]):
        net = case33bw()
        net.line.loc[lines, "in_service"] = False
        for bus in slacks:
            pp.create_ext_grid(net, bus)
        if k == 0:
            pp.create_load(net, 17, b_kw[0] / 1000, b_kvar[0] / 1000)
        pp.runpp(net, numba=False)
        ours = [values(result, "grid", "p_kw")[k], -a_kw[k], -b_kw[k]]
        assert ours[: len(net.ext_grid)] == near((1000 * net.res_ext_grid.p_mw).tolist(), 1e-3)
        assert values(result, "grid", "losses_kw")[k] == near(1000 * net.res_line.pl_mw.sum(), 1e-3)
        assert [values(result, f"bus:{bus}", "vm_pu")[k] for bus in net.bus.index] == near(
            list(net.res_bus.vm_pu), 1e-6
        )


@pytest.mark.parametrize(("devices", "unserved_kwh"), [([], 90), ([battery(30, more="bus: 17")], 60)])
def test_the_networks_own_loads_are_shed_too(devices, unserved_kwh):
    events = [outage("00:00", "1h", "kind: line_outage, line: 16")]
    result = site(*devices, grid="network: {pandapower: case33bw}", events=events)
    assert (result.kpis["unserved_kwh"], result.kpis["load_kwh"]) == near((unserved_kwh, 3715 - unserved_kwh))
    assert np.isnan(values(result, "bus:17", "vm_pu")[0]) == (not devices)


def test_a_unit_at_its_limit_carries_the_cables_losses_before_the_load():
    result = site(load(200, more="bus: end"), battery(100, more="bus: busbar"), grid="network: FEEDER, islanded: true")
    # 100 kW at 400 V into 0.0832 + j0.032 Ω: the loss L solves L = r·(P² + Q²) / V², with Q = L·x / r.
    losses_kw = 5.2
    for _ in range(3):
        losses_kw = 0.0832 * (100**2 + (losses_kw * 0.032 / 0.0832) ** 2) / 160
    assert first(result, "store", "town") == near([-100, 100 - losses_kw])
