import pytest

import cosim
from cosim.scenario.loader import load, load_baselines
from support import near

SHORT = {
    "time.duration": "30min",
    "baseline": None,
    "events.0.at": "2024-06-08 11:05",
    "events.0.for": "5min",
    "events.1.at": "2024-06-08 11:10",
    "events.1.for": "10min",
}


def test_all_five_methods_carry_the_district_through_its_outage():
    together = cosim.run("district", overrides=SHORT)
    kpis, feeder = together.kpis, together.series("line:10", "loading_percent")
    assert (kpis["unserved_kwh"], kpis["balance_error_kwh"], kpis["fallbacks"]) == (0, near(0, 1e-3), 0)
    assert feeder.isna().tolist() == [False] * 40 + [True] * 40 + [False] * 40
    valley = ("valley", "sawmill", "valley_roofs", "valley_store", "diesel")
    lost_kw = -sum(together.series(name, "p_kw") for name in valley).iloc[10:20]
    assert lost_kw.between(0, 3).all(), "the island supplies itself, and its lines' losses"
    assert any("no report arrives from farm_lems" in warning for warning in together.warnings)


@pytest.mark.slow
def test_the_district_gives_the_same_numbers_as_processes():
    together, apart = cosim.run("district", overrides=SHORT), cosim.run("district", overrides=SHORT, processes=True)
    assert apart.series("grid", "p_kw").tolist() == near(together.series("grid", "p_kw").tolist(), 1e-9)


def test_every_baseline_is_a_valid_scenario_that_lacks_its_level():
    scenario = load("district")
    missing = [sorted(scenario.agents.keys() - baseline.agents.keys()) for baseline in load_baselines(scenario)]
    assert missing[1:3] == [["gems"], ["farm_lems", "farm_local", "town_lems"]]
    assert missing[3:] == [["balancer", "north", "south"], ["waterworks"], ["valley_mpc"]]
