"""pandapower's JSON and xlsx files, against pandapower's own power flow of the net that was saved."""

import io
import json
import sys
from functools import cache

import openpyxl
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import ConstControl
from pandapower.io_utils import to_dict_of_dfs

import cosim
from models.grid import AcGrid, sources, validation
from support import FEEDER, SHARED_DATA, near, needs_shared_data, refusal, run, write


def site(network):
    return f"time: {{start: 2024-01-01, duration: 1h, step: 1h}}\ngrid: {{network: {network}}}\n"


@cache
def feeder():
    net = pp.from_json(FEEDER)
    net.bus.loc[2, "name"] = "Müller Süd"
    pp.create_load(net, 2, p_mw=0.0125, q_mvar=0.002)
    pp.create_load(net, 1, p_mw=0.5, in_service=False)
    pp.runpp(net, numba=False, tolerance_mva=1e-10)
    return net


def assert_is_the_feeder(name, content):
    result = run(site(name) + "devices: {a: {kind: load, bus: Müller Süd, demand_kw: 0}}", {name: content})
    expected = (feeder().res_bus.vm_pu.min(), feeder().res_ext_grid.p_mw.sum() * 1000)
    assert (result.kpis["vm_min_pu"], result.kpis["import_kwh"]) == near(expected, 1e-6)
    return result


def as_json(change=lambda entries: None):
    content = json.loads(pp.to_json(feeder()))
    change(content["_object"])
    return json.dumps(content, ensure_ascii=False)


def set_cell(entries, table, column, value):
    inner = json.loads(entries[table]["_object"])
    inner["data"][-1][inner["columns"].index(column)] = value
    entries[table]["_object"] = json.dumps(inner)


def as_xlsx(change=lambda book: None):
    """The sheets that pandapower's to_excel writes."""
    with pd.ExcelWriter(content := io.BytesIO(), engine="openpyxl") as writer:
        for name, table in to_dict_of_dfs(feeder(), include_empty_tables=False).items():
            table.to_excel(writer, sheet_name=name)
    book = openpyxl.load_workbook(content)
    change(book)
    book.save(content := io.BytesIO())
    return content.getvalue()


def last_cell(sheet, column):
    return sheet.cell(sheet.max_row, [cell.value for cell in sheet[1]].index(column) + 1)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_json_in_any_encoding(encoding):
    assert_is_the_feeder("net.json", as_json().encode(encoding))


def test_json_whose_net_is_one_string_as_before_version_2_1():
    content = json.loads(as_json())
    assert_is_the_feeder("net.json", json.dumps(content | {"_object": json.dumps(content["_object"])}))


def test_json_of_version_1_has_plain_tables_in_kw():
    tables = {
        "bus": [{"name": name, "vn_kv": 10, "in_service": True} for name in "ab"],
        "ext_grid": [{"bus": 0, "vm_pu": 1, "va_degree": 0, "in_service": True}],
        "load": [{"bus": 1, "p_kw": 600, "q_kvar": 800, "scaling": 1, "in_service": True}],
        "line": [
            {"from_bus": 0, "to_bus": 1, "length_km": 1, "r_ohm_per_km": 3, "x_ohm_per_km": 4, "c_nf_per_km": 0}
            | {"imax_ka": 1, "df": 1, "parallel": 1, "in_service": True}
        ],
    }
    old = {name: pd.DataFrame(rows).to_dict() for name, rows in tables.items()} | {"version": 1.2, "f_hz": 50}
    kpis = run(site("net.json"), {"net.json": json.dumps(old)}).kpis
    assert (kpis["load_kwh"], kpis["vm_min_pu"]) == near((600, (1 + 0.8**0.5) / 2))


@needs_shared_data
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_json_of_version_2_as_a_user_saved_it():
    path = SHARED_DATA / "downloads" / "cigre_lv_pandapower_2.14.json"
    pp.runpp(net := pp.from_json(path), numba=False)
    assert run(site(path)).kpis["vm_min_pu"] == near(net.res_bus.vm_pu.min(), 1e-7)


def test_a_workbook_that_has_been_edited_by_hand():
    def edit(book):
        last_cell(book["load"], "in_service").value = "False "
        last_cell(book["bus"], "vn_kv").value = "0.4"
        book["bus"].insert_cols(1)
        book["bus"].insert_rows(1, 2)
        book["bus"]["A1"] = "Buses of the feeder"
        book["line"].insert_rows(2)
        book["load"].title = " Load"

    assert_is_the_feeder("net.xlsx", as_xlsx(edit))


def test_a_sheet_that_has_gone_missing_gets_a_warning():
    content = as_xlsx(lambda book: setattr(book["load"], "title", "loads"))
    assert "has no sheet called load," in run(site("net.xlsx"), {"net.xlsx": content}).warnings[0]


def test_controllers_are_left_out_with_a_warning():
    net = pp.from_json_string(as_json())
    ConstControl(net, "load", "p_mw", 0)
    [warning] = assert_is_the_feeder("net.json", pp.to_json(net)).warnings
    assert "controllers, which are not run" in warning


@pytest.mark.parametrize(
    ("table", "column", "value", "message"),
    [
        ("load", "in_service", "nein", "in_service of load 1 is 'nein', not true or false"),
        ("bus", "vn_kv", "0,4", "vn_kv of bus 2 is '0,4', not a number"),
        ("line", "length_km", None, "line 0 has no length_km"),
        ("load", "bus", 17, "load 1 has the bus 17, and there is no such bus"),
    ],
)
def test_a_faulty_cell_is_named(table, column, value, message):
    content = as_json(lambda entries: set_cell(entries, table, column, value))
    assert message in refusal(site("net.json"), {"net.json": content})


OWN_CLASS = {"_module": "own_controller", "_class": "Mine", "_object": "{}"}


def in_a_workbook(book):
    last_cell(book["bus"], "geo").value = json.dumps(OWN_CLASS)


@pytest.mark.parametrize(
    ("name", "make"),
    [
        ("net.json", lambda: as_json(lambda entries: entries.update(extra=OWN_CLASS))),
        ("net.json", lambda: as_json(lambda entries: set_cell(entries, "bus", "name", OWN_CLASS))),
        ("net.json", lambda: json.dumps(json.loads(as_json()) | {"_object": json.dumps({"bus": OWN_CLASS})})),
        ("net.xlsx", lambda: as_xlsx(in_a_workbook)),
    ],
    ids=["entry", "cell", "string", "workbook"],
)
def test_a_module_that_a_file_names_is_not_imported(name, make, tmp_path, monkeypatch):
    (tmp_path / "own_controller.py").write_text("class Mine: ...")
    monkeypatch.syspath_prepend(tmp_path)
    assert "own_controller.Mine, which is not one of pandapower's" in refusal(site(name), {name: make()})
    assert "own_controller" not in sys.modules


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("net.p", "", "is a pickle"),
        ("net.json", '{"prices": [1, 2]}', "does not hold a pandapower network"),
        ("net.json", '{\n"bus": ', "line 2: it is not valid JSON"),
        ("net.json", "[" * 100_000, "nested too deeply"),
        ("net.xlsx", "time,kw", "not an xlsx workbook"),
        ("net.mat", "time,kw", "not a MATLAB file"),
    ],
    ids=lambda value: value[:12],
)
def test_a_file_that_is_no_network_cannot_be_described(name, content, message):
    with pytest.raises(ValueError, match=message):
        AcGrid.describe(write("", {name: content}).with_name(name))


def test_an_oversized_file_is_refused_by_its_size(tmp_path):
    with (tmp_path / "net.json").open("wb") as file:
        file.truncate(validation.MOST_BYTES + 1)
    assert "larger than 200 MB" in refusal(site(tmp_path / "net.json"))


def test_a_workbook_is_measured_unpacked(monkeypatch):
    monkeypatch.setattr(validation, "MOST_BYTES", len(content := as_xlsx()))
    assert "unpacked" in refusal(site("net.xlsx"), {"net.xlsx": content})


def test_unknown_names_get_the_nearest_ones():
    assert "Did you mean 'busbar'?" in refusal(site("FEEDER") + "devices: {a: {kind: load, demand_kw: 1, bus: Busbr}}")
    assert "Did you mean 'case33bw'" in refusal(site("{pandapower: case33}"))
    assert "Did you mean '1-LV-rural1--0-sw'" in refusal(site("{simbench: 1-LV-rural1-0-sw}"))


def test_a_network_that_pandapower_draws_at_random_is_the_same_each_time():
    def cable_types():
        sources._from_pandapower.cache_clear()
        return sources.read_network({"pandapower": "create_kerber_vorstadtnetz_kabel_1"}, []).line.std_type.tolist()

    assert cable_types() == cable_types()


def test_a_network_is_read_afresh_after_a_change_and_one_run_leaves_it_whole_for_the_next():
    path = write(site("net.json"), {"net.json": pp.to_json(feeder())})
    assert cosim.run(path, overrides={"grid.own_loads": False}).kpis["load_kwh"] == 0
    assert cosim.run(path).kpis["load_kwh"] == near(12.5)
    path.with_name("net.json").write_bytes(FEEDER.read_bytes())
    assert cosim.run(path).kpis["load_kwh"] == 0
