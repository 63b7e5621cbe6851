import json
import shutil
import sys

import pandapower.networks
import pandas as pd
import pytest

import cosim
from cosim.results import recorder
from support import ROOT, failure, near, refusal, run, values, write

SITE = """
    time: {start: 2024-01-01, duration: 2h, step: 1h, zone: Europe/Berlin}
    grid: {network: FEEDER, max_import_kw: 1}
    market: {buy_per_kwh: [0.1, 0.3], sell_per_kwh: 0.05}
    devices:
      house: {kind: load, bus: end, demand_kw: {file: meter.csv}}
      store: {kind: battery, capacity_kwh: 10, max_kw: 1, soc: 0.1}
    agents:
      ems: {kind: economic_mpc}
"""
METER = {"meter.csv": "time,kw\n2024-01-01 00:00,2\n2024-01-01 01:00,3\n"}
SIMPLE = "time: {start: 2024-01-01, duration: 40h, step: 1h}\ndevices: {a: {kind: load, demand_kw: 1}}"


def test_a_stored_result_is_the_same_result(tmp_path):
    kept, stored = run(SITE, METER), cosim.load_result(run(SITE, METER, out=tmp_path).folder)
    assert (stored.kpis, stored.warnings, stored.steps) == (kept.kpis, kept.warnings, kept.steps)
    assert stored.recorded == kept.recorded
    for name, attributes in kept.recorded.items():
        for attribute in attributes:
            pd.testing.assert_series_equal(stored.series(name, attribute), kept.series(name, attribute))


def test_a_folder_of_format_1_opens_whole():
    result = cosim.load_result(ROOT / "tests" / "data" / "format-1")
    assert result.kpis["cost"] == near(-1.43)
    assert values(result, "store", "soc") == near([0, 0.9, 0])
    assert result.series("grid", "p_kw").to_dict() == {
        pd.Timestamp("2023-12-31 23:00", tz="UTC"): near(10),
        pd.Timestamp("2024-01-01 00:00", tz="UTC"): near(-8.1),
    }
    again = cosim.run(result.folder / "scenario.as-run.yaml").kpis
    assert {name: again[name] for name in result.kpis} == near(result.kpis)


def test_the_scenario_as_run_runs_again_from_anywhere(tmp_path):
    first = run(SITE, METER, out=tmp_path, overrides={"devices.store.soc": 0.9})
    assert cosim.run(tmp_path / "scenario.as-run.yaml").kpis == first.kpis
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["format"] == 1
    assert {"microgrid-cosim", "mosaik", "pandapower", "pyscipopt"} <= summary["versions"].keys()


def test_tables_are_plain_parquet_also_in_many_parts(tmp_path, monkeypatch):
    monkeypatch.setattr(recorder, "_FLUSH_VALUES", 2000)
    result = run(SIMPLE, out=tmp_path)
    table = pd.read_parquet(tmp_path / "tables" / "devices-0")
    assert len(list((tmp_path / "tables" / "devices-0").iterdir())) > 3
    assert table.time.tolist() == list(pd.date_range("2024-01-01", periods=40, freq="h", tz="UTC"))
    assert (set(table.name), table.p_kw.sum(), result.kpis["import_kwh"]) == ({"a"}, 40, near(40))


def test_a_second_run_replaces_the_first_and_nothing_else(tmp_path):
    first = run(SITE, METER, out=tmp_path)
    mine = [tmp_path / "notes.txt", tmp_path / "tables" / "buses" / "mine.parquet"]
    for path in mine:
        path.write_text("mine")
    run(SIMPLE, out=tmp_path)
    assert set(cosim.load_result(tmp_path).steps) == {"grid", "a"}
    assert [path.read_text() for path in mine] == ["mine", "mine"]
    assert {path.name for path in (tmp_path / "tables").iterdir()} == {"buses", "devices-0", "grid"}
    assert values(first, "house", "p_kw") == [2, 3]


@pytest.mark.parametrize("name", ["report.html", "summary.json"])
def test_a_file_that_no_run_wrote_is_not_replaced(tmp_path, name):
    (tmp_path / name).write_text("{}")
    assert name in refusal(SIMPLE, out=tmp_path)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [(name, "{}")]


def test_bad_input_touches_no_earlier_result(tmp_path):
    run(SIMPLE, out=tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}
    refusal(SIMPLE.replace("load", "lode"), out=tmp_path)
    assert {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()} == before


def test_a_later_format_and_a_missing_part_are_named(tmp_path):
    run(SIMPLE, out=tmp_path)
    shutil.rmtree(tmp_path / "tables" / "grid")
    with pytest.raises(cosim.InputError, match="is gone"):
        cosim.load_result(tmp_path)
    summary = tmp_path / "summary.json"
    summary.write_text(json.dumps(json.loads(summary.read_text()) | {"format": 99}))
    with pytest.raises(cosim.InputError, match="format 99"):
        cosim.load_result(tmp_path)


def test_an_unknown_series_gets_the_nearest_name():
    result = cosim.run(write(SIMPLE))
    with pytest.raises(KeyError, match=r"Did you mean .?'grid"):
        result.series("gird", "p_kw")
    with pytest.raises(KeyError, match=r"Did you mean .?'demand_kw"):
        result.series("a", "demand")


def test_the_kpis_of_a_small_day_are_those_worked_out_by_hand():
    result = run("""
        time: {start: 2024-01-01, duration: 150min, step: 1h}
        market: {buy_per_kwh: 0.3, sell_per_kwh: {values: [0, 0, 0.1, 0.2, 0], step: 30min}}
        devices:
          house: {kind: load, demand_kw: [4, 1, 2]}
          roof: {kind: pv, available_kw: [1, 5, 0]}
        baseline: {title: no roof, set: {devices.roof: }}
    """)
    expected = {"import_kwh": 4, "export_kwh": 4, "peak_import_kw": 3, "load_kwh": 6, "peak_load_kw": 4}
    expected |= {"cost": 4 * 0.3 - 4 * 0.15, "exchange_rms_kw": ((9 + 16 + 2) / 2.5) ** 0.5}
    assert {name: result.kpis[name] for name in expected} == near(expected)
    assert result.baseline["cost"] == near(1.8)


def test_the_kpis_do_not_depend_on_when_rows_are_flushed(monkeypatch):
    scenario = """
        time: {start: 2024-06-01, duration: 12h, step: 15min}
        market: {buy_per_kwh: {profile: price}}
        devices:
          homes: {kind: load, demand_kw: {profile: household, scale: 7}}
          roof: {kind: pv, step: 7min, available_kw: {profile: pv, scale: 9}}
        agents: {ems: {kind: economic_mpc, step: 1h}}
    """
    at_once = run(scenario).kpis
    monkeypatch.setattr(recorder, "_FLUSH_VALUES", 900)
    assert run(scenario).kpis == at_once


def test_the_plan_error_counts_swings_inside_the_planners_step():
    result = run("""
        time: {start: 2024-01-01, duration: 2h, step: 30min}
        devices: {press: {kind: load, demand_kw: [1, 7, 2, 10]}}
        agents: {ems: {kind: economic_mpc, step: 1h}}
    """)
    assert result.kpis["plan_error_kw"] == near(((9 + 16) / 2) ** 0.5)


def test_several_baselines_each_have_a_row_and_lose_the_events_of_agents_that_they_remove(tmp_path):
    scenario = """
        time: {start: 2024-01-01, duration: 1h, step: 1h}
        market: {buy_per_kwh: 1}
        devices: {a: {kind: load, demand_kw: 1}}
        agents: {ems: {kind: economic_mpc}}
        events: [{kind: link_outage, agent: ems, at: 2024-01-01, for: 1h}]
        baseline: [{title: alone, set: {agents.ems: }}, {title: twice the load, set: {devices.a.demand_kw: 2}}]
    """
    result = run(scenario, out=tmp_path)
    assert {title: kpis["cost"] for title, kpis in result.baselines.items()} == {"alone": 1, "twice the load": 2}
    assert "twice the load" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "as an earlier one does" in refusal(scenario.replace("twice the load", "alone"))


def test_a_baseline_that_fails_on_another_core_is_named_like_any_run():
    scenario = """
        time: {start: 2024-01-01, duration: 1h, step: 1h}
        agents: {rule: {kind: "rule.py:Rule", divisor: 1}}
        baseline: [{title: zero, set: {agents.rule.divisor: 0}}, {title: two, set: {agents.rule.divisor: 2}}]
    """
    rule = """
        import cosim

        class Rule(cosim.Agent):
            divisor: float

            def control(self, seen):
                seen.count("share", 1 / self.divisor)
    """
    assert "rule failed at 2024-01-01 00:00 UTC: ZeroDivisionError" in failure(scenario, {"rule.py": rule})
    result = run(scenario.replace("divisor: 0", "divisor: 4"), {"rule.py": rule})
    assert [kpis["share"] for kpis in result.baselines.values()] == [0.25, 0.5]


def test_a_network_object_in_a_dict_runs_and_is_marked_as_missing_from_the_stored_scenario(tmp_path):
    time = {"start": "2024-01-01", "duration": "1h", "step": "1h"}
    result = cosim.run({"time": time, "grid": {"network": pandapower.networks.case33bw()}}, tmp_path)
    assert result.kpis["losses_kwh"] == near(202.68, 0.01)
    assert "<a pandapowerNet object" in (tmp_path / "scenario.as-run.yaml").read_text(encoding="utf-8")


@pytest.mark.skipif(sys.platform == "win32", reason="folders are not locked there")
def test_a_second_run_is_refused_while_the_first_writes_to_the_folder(tmp_path):
    messages = set()
    first = run(SIMPLE, out=tmp_path, progress=lambda done: done < 0.1 and messages.add(refusal(SIMPLE, out=tmp_path)))
    assert messages == {f"{tmp_path}: another run is writing here. Wait for it, or choose another folder"}
    assert values(first, "a", "p_kw") == [1] * 40
    assert not run(SIMPLE, out=tmp_path).partial
