from support import commanded, near, values

DIESEL = {"kind": "generator", "min_kw": 4, "max_kw": 20}


def output(parameters, setpoints, step="1h"):
    return [-kw for kw in values(commanded(DIESEL | parameters, setpoints, step), "it", "p_kw")]


def test_it_is_off_or_inside_its_range():
    assert output({}, [None, -1, -99, 0, 5, {"running": 1}]) == near([0, 4, 20, 0, 0, 4])


def test_it_keeps_its_minimum_times():
    assert output({"min_up": "3h", "min_down": "90min"}, [-9, 0, None, 0, -9, -9]) == near([9, 4, 4, 0, 0, 9])


def test_it_ramps_and_stops_only_from_where_a_stop_may_fall():
    assert output({"ramp_kw_per_h": 6}, [-20, -20, -20, 0, 0, 0]) == near([6, 12, 18, 12, 6, 0])


def test_a_start_reaches_the_minimum_even_when_the_ramp_is_slower():
    assert output({"ramp_kw_per_h": 2}, [-20], step="30min") == near([4, 5])


def test_one_that_runs_at_the_start_may_go_anywhere_at_once():
    parameters = {"running": True, "min_up": "5h", "ramp_kw_per_h": 1}
    assert (output(parameters, [-20]), output(parameters, [0])) == ([20], [0])


def test_its_cost_is_fuel_hours_starts_and_stops():
    costs = {"cost_per_kw2h": 0.01, "cost_per_kwh": 0.2, "cost_per_h": 3, "start_cost": 5, "stop_cost": 7}
    result = commanded(DIESEL | costs, [-10, -10, 0], step="15min")
    assert result.kpis["cost"] == near(2 * (1 + 2 + 3) + 5 + 7)
    assert values(result, "it", "running") == [1] * 8 + [0] * 4
