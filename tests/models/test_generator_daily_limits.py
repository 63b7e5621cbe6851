import pytest

from support import near, refusal, run, values

PRICES = [0.9, 0.2, 0.5, 0.3, 0.4, 0.9]
PROGRAMME = 'min_kw: 10, run_for: 2h, window: ["01:00", "05:00"]'
FLAT_OUT = """
    import cosim

    class FlatOut(cosim.Agent):
        def control(self, seen):
            return {"unit": {"p_kw": -99}}
"""


def site(keys, agent=None, start="2024-01-01", more=""):
    return f"""
    time: {{start: {start}, duration: 6h, step: 1h, zone: Europe/Madrid}}
    market: {{buy_per_kwh: {PRICES}}}
    devices:
      house: {{kind: load, demand_kw: 10}}
      unit: {{kind: generator, max_kw: 10, {keys}}}
    agents: {{{f"ems: {agent}" if agent else ""}}}
    {more}
    """


def output_kw(scenario):
    return [-p_kw for p_kw in values(run(scenario, {"flat.py": FLAT_OUT}), "unit", "p_kw")]


@pytest.mark.parametrize("agent", [None, "{kind: flat.py:FlatOut}"])
def test_a_programmable_unit_runs_its_time_from_the_opening(agent):
    assert output_kw(site(PROGRAMME.replace("2h", "90min"), agent)) == near([0, 10, 5, 0, 0, 0])


@pytest.mark.parametrize("cost_per_kwh", [0, 2])
def test_a_planner_runs_it_in_the_dearest_hours_of_its_window(cost_per_kwh):
    scenario = site(f"{PROGRAMME}, cost_per_kwh: {cost_per_kwh}", "{kind: economic_mpc}")
    assert output_kw(scenario) == near([0, 0, 10, 0, 10, 0])


def test_a_short_horizon_leaves_no_more_of_the_duty_than_there_is_time_for():
    scenario = site(f"{PROGRAMME}, cost_per_kwh: 2", "{kind: economic_mpc, horizon: 1h}")
    assert output_kw(scenario) == near([0, 0, 0, 10, 10, 0])


def test_it_does_not_start_for_an_island_outside_its_window():
    result = run(site(PROGRAMME, more="events: [{kind: grid_outage, at: 2024-01-01, for: 2h}]"))
    assert result.kpis["unserved_kwh"] == near(10)


def test_it_throttles_when_the_fuel_runs_out_and_has_more_after_midnight():
    """3.5 L in each full hour; the last 2 L give 4 kW."""
    keys = "fuel: {l_per_h: 1, l_per_kwh: 0.25, cost_per_l: 2, max_l_per_day: 9}"
    result = run(site(keys, "{kind: flat.py:FlatOut}", "2024-01-01 20:00"), {"flat.py": FLAT_OUT})
    assert values(result, "unit", "p_kw") == near([-10, -10, -4, 0, -10, -10])
    assert values(result, "unit", "fuel_l") == near([3.5, 3.5, 2, 0, 3.5, 3.5])
    assert sum(values(result, "unit", "cost")) == near(32)


def test_a_planner_saves_the_fuel_for_the_dearest_hours():
    keys = "fuel: {l_per_kwh: 0.2, cost_per_l: 0.5, max_l_per_day: 5}"
    assert output_kw(site(keys, "{kind: economic_mpc}")) == near([10, 0, 5, 0, 0, 10])


def test_the_daily_minimum_is_paid_for_so_a_planner_burns_it():
    """Six hours are a quarter of the day, so 4 L are owed."""
    keys = "fuel: {l_per_kwh: 0.2, cost_per_l: 10, min_l_per_day: 16}"
    assert sum(values(run(site(keys)), "unit", "cost")) == near(40)
    assert output_kw(site(keys, "{kind: economic_mpc}")) == near([10, 0, 0, 0, 0, 10])


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ("run_for: 1h", "needs both `window` and `run_for`"),
        (PROGRAMME.replace("2h", "5h"), "does not fit into its window"),
        ("fuel: {max_l_per_day: 5}", "needs `l_per_kwh` or `l_per_h`"),
        ("fuel: {l_per_h: 1, min_l_per_day: 6, max_l_per_day: 5}", "min_l_per_day (6) is above max_l_per_day (5)"),
    ],
)
def test_limits_that_make_no_sense_are_refused(keys, cause):
    assert cause in refusal(site(keys))
