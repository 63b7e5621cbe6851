"""`cosim plan`, and the starting values with which it is called in the middle of things."""

import json

import pytest
from typer.testing import CliRunner

import cosim
from cosim.cli import app
from support import near, refusal, run, values, write

SITE = """
    time: {start: 2024-01-01, duration: 3h, step: 1h, zone: Europe/Berlin}
    market: {buy_per_kwh: [0.1, 0.4, 0.3]}
    devices:
      home: {kind: load, demand_kw: 3}
      store: {kind: battery, capacity_kwh: 4, max_kw: 3, soc: 0.5}
      rig: {kind: own.py:Rig}
    agents: {ems: {kind: economic_mpc}}
"""
RIG = "import cosim\nclass Rig(cosim.Model):\n    live = True\n"


def test_a_plan_is_made_without_a_step_of_any_device():
    plan = cosim.plan(write(SITE, {"own.py": RIG}))
    assert plan["store.p_kw"].tolist() == near([2, -3, -1])
    assert plan["store.soc"].tolist() == near([0.5, 1, 0.25])


def test_the_command_gives_rows_a_table_and_charts(tmp_path):
    words = ["plan", str(write(SITE, {"own.py": RIG})), "--set", "devices.store.soc=1"]
    rows = json.loads(CliRunner().invoke(app, [*words, "--json"]).stdout)
    assert (rows[0]["time"], rows[-1]["end"]) == ("2024-01-01T00:00:00+01:00", "2024-01-01T03:00:00+01:00")
    assert [row["grid.p_kw"] for row in rows] == near([3, 0, 2])
    assert "2024-01-01 01:00" in CliRunner().invoke(app, [*words, "--out", str(tmp_path)]).stdout
    assert "store.soc" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_scenario_without_a_planner_is_refused():
    with pytest.raises(cosim.InputError, match="it has no planner"):
        cosim.plan(write(SITE, {"own.py": RIG}), {"agents.ems.kind": "self_consumption"})


def site(device, prices, start="2024-01-01", agents="{ems: {kind: economic_mpc}}"):
    return f"""
        time: {{start: {start}, duration: {len(prices)}h, step: 1h}}
        market: {{buy_per_kwh: {prices}}}
        devices: {{home: {{kind: load, demand_kw: 30}}, it: {{{device}}}}}
        agents: {agents}
    """


@pytest.mark.parametrize(
    ("start", "price", "p_kw"),
    [
        ("min_down: 3h, since: 2h", 1, [0, -20, -20]),
        ("min_up: 2h, running: true, since: 30min", 0, [-4, -4, 0]),
        ("ramp_kw_per_h: 5, running: true, output_kw: 8", 1, [-13, -18, -20]),
    ],
)
def test_a_generator_starts_from_its_past(start, price, p_kw):
    result = run(site(f"kind: generator, max_kw: 20, min_kw: 4, cost_per_kwh: 0.5, {start}", [price] * 3))
    assert values(result, "it", "p_kw") == near(p_kw)


def test_a_generator_at_rest_has_no_output():
    assert "needs `running: true`" in refusal(site("kind: generator, max_kw: 20, output_kw: 5", [1]))


@pytest.mark.parametrize(
    ("keys", "planned", "by_rule"),
    [
        ("done: 0s, contiguous: true", [0, 0, 5, 5], [5, 5, 0, 0]),
        ("done: 1h, contiguous: true", [5, 0, 0, 0], [5, 0, 0, 0]),
        ("done: 1h", [0, 0, 0, 5], [5, 0, 0, 0]),
        ("done: 3h", [0, 0, 0, 0], [0, 0, 0, 0]),
    ],
)
def test_a_shiftable_load_owes_what_it_has_not_done(keys, planned, by_rule):
    heater = f'kind: shiftable_load, power_kw: 5, run_for: 2h, window: ["22:00", "06:00"], {keys}'
    for agents, p_kw in (("{ems: {kind: economic_mpc}}", planned), ("{}", by_rule)):
        assert values(run(site(heater, [4, 3, 2, 1], "2024-01-01 02:00", agents)), "it", "p_kw") == near(p_kw)


def billed(market, files=None):
    text = "time: {start: 2024-01-31 22:00, duration: 3h, step: 1h}\ndevices: {home: {kind: load, demand_kw: 10}}"
    return run(f"{text}\nmarket: {{{market}}}", files).bill


@pytest.mark.parametrize(("peak_kw", "january"), [("30", 30 * 2 + 30 * 3), ("[4, 12, 0]", 10 * 2 + 12 * 3)])
def test_a_month_is_billed_on_the_higher_of_its_peak_so_far_and_the_runs(peak_kw, january):
    charges = "demand_charges: [{per_kw: 2}, {per_kw: 3}, {per_kw: 50, months: [7]}]"
    assert billed(f"{charges}, month_so_far: {{peak_kw: {peak_kw}}}").demand.tolist() == near([january, 10 * 5])


@pytest.mark.parametrize("rules", ["Net Metering", "Net Billing Hourly"])
@pytest.mark.parametrize(("unit", "most"), [("kWh", 310), ("kWh daily", 10)])
def test_the_energy_so_far_places_the_run_in_the_tiers_and_is_not_billed_again(rules, unit, most):
    tiers, hours = [[{"rate": 0.1, "max": most, "unit": unit}, {"rate": 0.3, "unit": unit}]], [[0] * 24] * 12
    rate = {"energyratestructure": tiers, "energyweekdayschedule": hours, "energyweekendschedule": hours}
    files = {"rate.json": json.dumps(rate | {"dgrules": rules})}
    assert billed("tariff: rate.json, month_so_far: {import_kwh: 305}", files).energy.iloc[0] == near(0.5 + 15 * 0.3)
