"""Reading pandapower's JSON and xlsx files as plain data.

pandapower's own decoder imports any module that a file names, and reads further files. It never sees ours: the tables
are decoded here, and pandapower only brings them up to its present format.
"""

import io
import json
import re
import zipfile
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.control.util import characteristic
from pandapower.convert_format import convert_format

from cosim.files.source_text import decode_source
from models.grid.validation import check_tables, check_unpacked_size

_NOT_A_NETWORK = "it does not hold a pandapower network"
_PLAIN_TYPES = re.compile(
    r"numpy\.(array|bool_?|str_?|u?int(\d*|c|p)|u?longlong|(float|complex)\d*)"
    r"|builtins\.(tuple|set|frozenset|complex)|pandas\.[\w.]*(Index|Series)|(shapely|networkx)\.\w+"
)
_CURVES = {
    kind.__name__: kind
    for kind in (
        characteristic.Characteristic,
        characteristic.SplineCharacteristic,
        characteristic.LogSplineCharacteristic,
    )
}
_JSON_COLUMNS = ("object", "recycle", "q_max_characteristic", "q_min_characteristic", "geo")
_TRUTH = {"true": True, "1": True, "1.0": True, "false": False, "0": False, "0.0": False}
_MOST_CELLS = 20_000_000


def read_json(content: bytes, notes: list[str]) -> tuple[Any, list[str]]:
    """The net, and how it was read."""
    try:
        entries = _decode(json.loads(decode_source(content, notes)))
    except json.JSONDecodeError as error:
        raise ValueError(f"line {error.lineno}: it is not valid JSON: {error.msg}") from error
    if not isinstance(entries, dict):
        raise ValueError(_NOT_A_NETWORK)
    return _assemble(entries, "JSON")


def read_xlsx(content: bytes, notes: list[str]) -> tuple[Any, list[str]]:
    import openpyxl

    try:
        check_unpacked_size(sum(member.file_size for member in zipfile.ZipFile(io.BytesIO(content)).infolist()))
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    except (zipfile.BadZipFile, KeyError, OSError) as error:
        raise ValueError("it is not an xlsx workbook, or is damaged") from error
    by_name = {sheet.title.strip().lower(): sheet for sheet in book.worksheets}
    if "bus" not in by_name:
        raise ValueError(f"{_NOT_A_NETWORK}: it has no sheet called bus")
    known = [*pp.create_empty_network(add_stdtypes=False), "parameters", "dtypes", "bus_geodata"]
    wanted = [name for name in by_name if name in known or "characteristic" in name]
    sheets: dict[str, Any] = {name: _sheet(by_name[name]) for name in wanted if not name.startswith("res_")}
    for _, row in sheets.pop("dtypes", pd.DataFrame()).iterrows():
        if row["element"] in sheets:
            sheets[row["element"]].attrs[row["column"]] = row["dtype"]
        elif row["column"] in ("in_service", "closed"):
            notes.append(f"has no sheet called {row['element']}, though its sheet dtypes lists one")
    if "parameters" not in sheets:
        raise ValueError("it has no sheet called parameters, which tells the version of pandapower and so the units")
    for name in {"parameters", "user_pf_options"} & sheets.keys():
        table = sheets[name]
        sheets[name] = dict((table["parameter"] if "parameter" in table else table.iloc[0]).dropna())
    return _assemble(sheets.pop("parameters") | sheets, "xlsx")


def _sheet(sheet: Any) -> pd.DataFrame:
    """The index is the column without a heading, or else the first. Empty rows and a title are passed over."""
    sheet.reset_dimensions()
    header: list[str] = []
    rows: list[list[Any]] = []
    for cells in sheet.iter_rows(values_only=True):
        row = [(cell.strip() or None) if isinstance(cell, str) else cell for cell in cells[: len(header) or None]]
        if not header and any(row[1:]):
            header = [*(str(cell or "").lower() for cell in row), ""]
        elif header and any(cell is not None for cell in row):
            rows.append(row + [None] * (len(header) - len(row)))
        if len(rows) * len(header) > _MOST_CELLS:
            raise ValueError(f"its sheet {sheet.title} has more than {_MOST_CELLS:,} cells")
    if not rows:
        return pd.DataFrame(columns=list(filter(None, header)))
    unnamed = [i for i, name in enumerate(header) if not name and all(row[i] is not None for row in rows)]
    index = min(unnamed, default=0)
    named = [i for i, name in enumerate(header) if name and i != index]
    table = pd.DataFrame(rows, [row[index] for row in rows], header, dtype=object).iloc[:, named].copy()
    for column in set(_JSON_COLUMNS) & set(table):
        table[column] = [_decode(json.loads(cell)) if isinstance(cell, str) else cell for cell in table[column]]
    return table


def _decode(value: Any) -> Any:
    """Tables become DataFrames of plain cells, with their declared types in `attrs`."""
    if isinstance(value, list):
        return [_decode(item) if isinstance(item, list | dict) else item for item in value]
    if not isinstance(value, dict):
        return value
    if "_module" not in value or "_class" not in value:
        return {key: _decode(item) for key, item in value.items()}
    module, kind = str(value["_module"]), str(value["_class"])
    package = module.partition(".")[0]
    inner: Any = value.get("_object", value.get("_state", {k: v for k, v in value.items() if not k.startswith("_")}))
    if (package, kind) in (("pandas", "DataFrame"), ("geopandas", "GeoDataFrame")):
        return _frame(_decode(json.loads(inner)), value.get("dtype"))
    if package == "pandapower":
        state = _decode(json.loads(inner) if isinstance(inner, str) and inner.startswith("{") else inner)
        if kind in _CURVES:
            return _CURVES[kind].from_dict(
                {"interpolator_kind": "interp1d", "kwargs": {}, **state, "_interpolator": None}
            )
        if kind == "pandapowerNet":
            return state
        return state | {"class": kind} if isinstance(state, dict) else None
    if not _PLAIN_TYPES.fullmatch(f"{module}.{kind}"):
        raise ValueError(
            f"it asks for {module}.{kind}, which is not one of pandapower's own types, and a data file never runs "
            "code. Remove that object, such as a controller of your own, and save the network again"
        )
    if kind.startswith(("bool", "float")):
        return _TRUTH[str(inner).lower()] if kind.startswith("bool") else float(inner)
    if kind == "Series" and isinstance(inner, str):
        return _decode(json.loads(inner)["data"])
    return _decode(inner)


def _frame(content: Mapping[str, Any], types: Any = None) -> pd.DataFrame:
    if content.get("type") == "FeatureCollection":
        features = content["features"]
        table = pd.DataFrame([f["properties"] for f in features], [f["id"] for f in features], dtype=object)
    elif content.keys() == {"columns", "index", "data"}:
        table = pd.DataFrame(content["data"], content["index"], content["columns"], dtype=object)
    else:
        table = pd.DataFrame(content, dtype=object)
    table.attrs = dict(types) if isinstance(types, dict) else {}
    return table


def _assemble(entries: dict[str, Any], form: str) -> tuple[Any, list[str]]:
    if not isinstance(entries.get("bus"), dict | pd.DataFrame):
        raise ValueError(_NOT_A_NETWORK)
    net = pp.create_empty_network()
    if isinstance(entries.get("parameters"), dict):
        entries |= entries.pop("parameters")["parameter"]
    if "version" not in entries:
        raise ValueError("it does not tell the version of pandapower that saved it, and so its units")
    if str(entries["version"]).startswith("1."):
        # The conversion from version 1 looks for columns in kW, also in the empty tables that a file leaves out.
        for name in ("sgen", "gen", "ext_grid", "storage", "load"):
            if name not in entries:
                net[name] = net[name].rename(columns=lambda column: re.sub("_m(w|var?)$", r"_k\1", column))
    for name, value in entries.items():
        template = net.get(name)
        # Before pandapower 1.6, a table is a plain dict of columns.
        if isinstance(value, dict) and (isinstance(template, pd.DataFrame) or name.endswith(("_geodata", "_cost"))):
            value = _frame(value)
        if name == "controller":
            net["controllers"] = _controllers(value)
        elif name == "profiles":
            net[name] = value
        elif name.startswith(("_", "res_")) or name in ("line_geodata", "loadcases"):
            continue
        elif isinstance(value, pd.DataFrame):
            net[name] = _typed(name, value, template)
        elif isinstance(template, pd.DataFrame):
            raise ValueError(f"its {name} is not a table")
        else:
            net[name] = value
    net.format_version = entries.get("format_version", net.version)
    convert_format(net, drop_invalid_geodata=True)
    check_tables(net)
    return net, [f"pandapower {form}, saved by version {entries['version']}"]


def _controllers(table: Any) -> list[dict[str, Any]]:
    """The attributes and the `class` of each that is in service, in the order in which they act. They stay data."""
    if not isinstance(table, pd.DataFrame) or "object" not in table:
        return []
    running = table[table.get("in_service", table.object.notna()).astype(str).str.lower().map(_TRUTH).eq(True)]
    ranks = running.reindex(columns=["level", "order"]).apply(pd.to_numeric, errors="coerce").fillna(0)
    running = running.iloc[np.lexsort((ranks.order, ranks.level))]
    return [state if isinstance(state, dict) else {"class": "Controller"} for state in running.object]


def _typed(name: str, table: pd.DataFrame, template: Any) -> pd.DataFrame:
    """A cast would read the text "false" as true. Here a cell that is not of its column's type is refused."""
    is_element = isinstance(template, pd.DataFrame)
    types, table.attrs = table.attrs | (template.dtypes.astype(str).to_dict() if is_element else {}), {}
    numbers = pd.to_numeric(table.index.to_series(), errors="coerce")
    if (numbers % 1 == 0).all():
        table.index = pd.Index(numbers.to_numpy("int64"))
    elif is_element:
        wrong = table.index[(numbers % 1 != 0).to_numpy()][0]
        raise ValueError(f"a row of its {name} table has the index {wrong!r}; it must be a whole number")
    for column in table.columns[table.columns.duplicated()]:
        raise ValueError(f"its {name} table has two columns called {column}")
    columns: dict[str, Any] = {column: _column(name, table[column], str(types.get(column, ""))) for column in table}
    if is_element and "name" in template:
        columns.setdefault("name", None)
    if "geo" in columns:
        columns["geo"] = columns["geo"].map(lambda place: json.dumps(place) if isinstance(place, dict) else place)
    return pd.DataFrame(columns, table.index)


def _column(name: str, cells: pd.Series, dtype: str) -> pd.Series:
    given, is_truth = cells.notna(), dtype.startswith("bool")
    if is_truth:
        values = cells.astype(str).str.lower().map(_TRUTH)
    elif dtype.lower().startswith(("float", "int", "uint")):
        values = pd.to_numeric(cells, errors="coerce")
        given &= ~cells.isin(["nan", "NaN"])
    else:
        return cells.where(given, None) if dtype else cells.infer_objects()
    must_be_given = cells.name in ("in_service", "closed")
    for index, cell in cells[values.isna() & (given | must_be_given)].items():
        wanted = "true or false" if is_truth else "a number"
        raise ValueError(f"{cells.name} of {name} {index} is {'empty' if cell is None else repr(cell)}, not {wanted}")
    if is_truth:
        return values.eq(True)
    whole = not dtype.startswith("float") and (values % 1 == 0).all()
    return values.astype("int64" if whole else float)
