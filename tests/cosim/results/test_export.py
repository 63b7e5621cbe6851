"""`cosim export`"""

import csv
from datetime import datetime

import openpyxl
import pytest

import cosim
from cosim.results import export, recorder
from support import command, run, values

SITE = """
    time: {start: 2024-10-27 01:00, duration: 4h, step: 1h, zone: Europe/Berlin}
    devices:
      "=1+1": {kind: load, demand_kw: [1, 2, 3, 4.5]}
      "../Müller\\a": {kind: load, demand_kw: 2}
      fast: {kind: load, demand_kw: 1, step: 30min}
      store: {kind: battery, capacity_kwh: 10, max_kw: 5}
"""


@pytest.fixture
def result(tmp_path):
    return run(SITE, out=tmp_path / "out")


def columns(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return {name: cells for name, *cells in zip(*csv.reader(file), strict=True)}


def test_the_command_writes_local_times_and_keeps_names_as_text(result):
    assert command("export", result.folder).returncode == 0
    folder = result.folder / "export"
    loads = columns(folder / "load.csv")
    assert [time[11:] for time in loads["time"]] == [
        "01:00:00+02:00",
        "02:00:00+02:00",
        "02:00:00+01:00",
        "03:00:00+01:00",
    ]
    assert (loads["'=1+1.p_kw"], loads["../Müller\a.p_kw"]) == (["1.0", "2.0", "3.0", "4.5"], ["2.0"] * 4)
    assert len(columns(folder / "load_30min.csv")["fast.p_kw"]) == 8
    assert columns(folder / "battery_states.csv")["store.soc"] == ["0.5"] * 5

    book = openpyxl.load_workbook(folder / "result.xlsx")
    cells = {column[0].value: [cell.value for cell in column[1:]] for column in book["load"].columns}
    assert cells["time"] == [datetime(2024, 10, 27, hour) for hour in (1, 2, 2, 3)]
    assert (cells["utc_offset_h"], cells["=1+1.p_kw"]) == ([2, 2, 1, 1], [1, 2, 3, 4.5])
    assert {cell.data_type for cell in book["load"][1]} == {"s"}
    assert ("import_kwh", 22.5) in [row[:2] for row in book["summary"].values]


def test_what_a_sheet_cannot_hold_goes_on_in_the_next(tmp_path, monkeypatch):
    monkeypatch.setattr(recorder, "_FLUSH_VALUES", 1000)
    monkeypatch.setattr(export, "SHEET_ROWS", 4)
    monkeypatch.setattr(export, "SHEET_COLUMNS", 7)
    result, found = run(SITE, out=tmp_path / "out"), {}
    [path] = export.export_result(result, tmp_path / "x", ["xlsx"])
    sheets = openpyxl.load_workbook(path).worksheets
    for sheet in (sheet for sheet in sheets if sheet["A1"].value == "time"):
        assert sheet.max_row <= 4 and sheet.max_column <= 7
        for name, *cells in zip(*sheet.values, strict=True):
            found.setdefault(name, []).extend(cells)
    for name in ("grid", "fast", "store"):
        for attribute in result.recorded[name]:
            assert found[f"{name}.{attribute}"] == pytest.approx(values(result, name, attribute))


def test_an_earlier_export_is_replaced_but_no_file_of_the_users(result, tmp_path):
    folder = tmp_path / "x"
    export.export_result(result, folder, ["csv"])
    export.export_result(result, folder, ["csv"])
    (folder / "grid.csv").write_text("edited")
    (folder / "result.xlsx").write_text("mine")
    with pytest.raises(cosim.InputError, match=r"grid\.csv: no export wrote.*\n.*result\.xlsx"):
        export.export_result(result, folder, ["csv", "xlsx"])
    assert [(folder / name).read_text() for name in ("grid.csv", "result.xlsx")] == ["edited", "mine"]


def test_tables_that_a_later_run_lacks_do_not_linger(result, tmp_path):
    export.export_result(result, tmp_path / "x", ["csv", "xlsx"])
    export.export_result(run("time: {start: 2024-01-01, duration: 1h, step: 1h}"), tmp_path / "x", ["csv"])
    assert sorted(path.name for path in (tmp_path / "x").glob("[!.]*")) == ["bill.csv", "grid.csv", "summary.csv"]


def test_a_folder_without_a_result_is_bad_input(tmp_path):
    done = command("export", tmp_path)
    assert (done.returncode, list(tmp_path.iterdir())) == (2, [])
    assert "not a folder of results" in done.stderr
