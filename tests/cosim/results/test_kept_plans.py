import pandas as pd
import pytest

import cosim
from support import failure, near, opened, run

FILES = {
    "keeper.py": """
        import cosim

        class Keeper(cosim.Agent):
            name: str = "home.demand_kw"

            def control(self, seen):
                if seen.time.hour in (0, 3):
                    ahead = seen.forecast("home", "demand_kw", "2h")
                    more = {"store.p_kw": -ahead} if seen.time.hour else {}
                    seen.keep_plan({self.name: ahead, **more})
    """
}
SITE = """
    time: {start: 2024-01-01, duration: 5h, step: 1h, zone: Europe/Berlin}
    forecast: {given: {home.demand_kw: [10, 20, 30, 40, 50]}}
    devices:
      home: {kind: load, demand_kw: [1, 2, 3, 4, 5]}
      store: {kind: battery, capacity_kwh: 10, max_kw: 5}
    agents: {ems: {kind: keeper.py:Keeper}}
"""


@pytest.mark.parametrize("stored", [False, True])
def test_the_plan_in_force_is_the_last_one_until_it_runs_out(stored, tmp_path):
    if stored:
        run(SITE, FILES, out=tmp_path, overrides={"forecast": None})
    result = run(SITE, FILES, out=tmp_path if stored else None)
    assert result.plan("ems", "2024-01-01 01:59").to_dict("list") == {"home.demand_kw": [10, 20]}
    later = result.plan("ems", pd.Timestamp("2024-01-01 02:00", tz="UTC"))
    assert later.to_dict("list") == {"home.demand_kw": [40, 50], "store.p_kw": [-40, -50]}
    assert later.index.equals(result.series("home", "p_kw").index[3:])
    with pytest.raises(KeyError, match="no plan in force at 2024-01-01 02:00 CET"):
        result.plan("ems", "2024-01-01 02:00")
    assert len(list(tmp_path.glob("tables/plans-0/*"))) <= 2 * stored


def test_a_planner_keeps_the_forecasts_of_the_series_that_a_scenario_gives():
    result = run(SITE, overrides={"agents.ems": {"kind": "economic_mpc", "keep_plans": True}})
    assert [name for name in result.plan("ems", "2024-01-01") if "home" in name] == ["home.p_kw", "home.demand_kw"]


def test_plans_reach_the_disk_while_the_run_goes_on(tmp_path, monkeypatch):
    monkeypatch.setattr("cosim.results.recorder._FLUSH_VALUES", 0)
    found = []

    def look(done):
        if 0.3 < done < 0.5:
            found.append(cosim.load_result(tmp_path).plan("ems", "2024-01-01")["home.demand_kw"].tolist())

    run(SITE, FILES, out=tmp_path, progress=look)
    assert found == [[10, 20]]


def test_the_slider_lays_a_plan_over_what_happened(tmp_path):
    run(SITE, FILES, out=tmp_path)
    with opened(tmp_path / "report.html") as page:
        page.fill("input[type=range]", "1")
        happened, planned = page.evaluate("document.querySelector('.plan').data.map((trace) => trace.y)")[:2]
        assert page.inner_text("output") == "2024-01-01 03:00 CET"
    assert (happened[-3:], planned) == (near([4, 5, 5]), near([40, 50, 50]))


def test_a_plan_that_is_not_there_or_is_misnamed_is_told_of():
    with pytest.raises(KeyError, match="keep_plans: true"):
        run(SITE.replace("2024-01-01,", "2024-01-01 05:00,"), FILES).plan("ems", "2024-01-01 05:00")
    assert "needs a name such as store.p_kw" in failure(SITE, FILES, overrides={"agents.ems.name": "time"})
