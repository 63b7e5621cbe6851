"""A MATPOWER case as a pandapower net with the same admittances, and so with MATPOWER's own power flow.

pandapower's `from_ppc` is not used: it differs for a tap on the low-voltage side, for charging on a transformer, for
a generator that is switched off beside a running one, and where baseKV is 0.
"""

import io
import struct
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

from cosim.clock import Array
from cosim.files.source_text import decode_source
from models.grid.matlab import COLUMNS, read_case
from models.grid.validation import check_bus_numbers, check_unpacked_size

_PQ, _PV, _REFERENCE, _ISOLATED = 1, 2, 3, 4
_UNUSED = ("BUS_AREA", "VM", "ZONE", "VMAX", "VMIN", "QMAX", "QMIN", "MBASE", "PMAX", "PMIN", "RATE_B", "RATE_C")
_NUMBERING = "a bus's index is its MATPOWER number less one"


def read_m(content: bytes, notes: list[str]) -> tuple[Any, list[str]]:
    """The net, and how it was read."""
    # Many cases have an author's name in a comment, in whatever encoding. That is worth no warning.
    decoding: list[str] = []
    fields, converted = read_case(decode_source(content, decoding))
    notes += decoding if "bus_name" in fields and not str(fields["bus_name"]).isascii() else []
    applied = [f"its conversions of units are applied (line {', '.join(map(str, converted))})"] if converted else []
    return _build(fields, notes), ["MATPOWER case", *applied, _NUMBERING]


def read_mat(content: bytes, notes: list[str]) -> tuple[Any, list[str]]:
    from scipy.io.matlab import MatReadError, loadmat

    if content[126:128] not in (b"IM", b"MI"):
        raise ValueError("it is not a MATLAB file of format 5 to 7; in Octave, save it with `save -v7`")
    if content.startswith(b"MATLAB 7.3"):
        raise ValueError("it is in MATLAB's format 7.3; save it again with `save(..., '-v7')`")
    try:
        _check_packed_variables(content)
        variables = loadmat(io.BytesIO(content), simplify_cells=True)
    except (zlib.error, MatReadError, OSError, IndexError, TypeError) as error:
        raise ValueError(f"it is not a MATLAB file, or is damaged ({error})") from error
    cases = {name: value for name, value in variables.items() if isinstance(value, dict) and "bus" in value}
    if len(cases) > 1 and "mpc" not in cases:
        raise ValueError(f"it holds several cases ({', '.join(cases)}); save one alone, or call it mpc")
    return _build(cases.get("mpc") or next(iter(cases.values()), variables), notes), ["MATPOWER case", _NUMBERING]


def _check_packed_variables(content: bytes) -> None:
    """Count what the compressed variables unpack to, a piece at a time."""
    order, position, size = "<" if content[126:128] == b"IM" else ">", 128, 0
    while position + 8 <= len(content):
        kind, length = struct.unpack_from(f"{order}II", content, position)
        start, position = position + 8, position + 8 + length
        unpacker = zlib.decompressobj()
        for piece in range(start, min(position, len(content)), 4096) if kind == 15 else ():
            size += len(unpacker.decompress(content[piece : min(piece + 4096, position)]))
            check_unpacked_size(size)


def _build(fields: Mapping[str, Any], notes: list[str]) -> Any:
    if missing := [name for name in ("baseMVA", *COLUMNS) if name not in fields]:
        raise ValueError(f"it is not a MATPOWER case: it has no mpc.{missing[0]}")
    base_mva = np.ravel(fields["baseMVA"])
    if base_mva.size != 1 or base_mva.dtype.kind not in "iuf" or not 0 < base_mva[0] < np.inf:
        raise ValueError("mpc.baseMVA must be a number above 0")
    bus, gen, branch = (_table(name, fields[name]) for name in COLUMNS)
    _check(bus, gen, branch)
    for name in ("dcline", "branch_g"):
        if np.any(fields.get(name, 0)):
            notes.append(f"has mpc.{name}, which is left out, as in MATPOWER's own power flow")
    bus.index = bus.BUS_I.to_numpy(int) - 1
    # Per-unit results do not depend on the voltage level, so any stands in where the case gives none.
    bus["BASE_KV"] = bus.BASE_KV.where(bus.BASE_KV > 0, 1.0)
    net = pp.create_empty_network(sn_mva=float(base_mva[0]), add_stdtypes=False)
    _add_buses(net, bus, np.ravel(fields.get("bus_name", ())))
    _add_generators(net, bus, gen)
    _add_branches(net, branch)
    return net


def _table(name: str, value: Any) -> pd.DataFrame:
    columns, rows = COLUMNS[name].split(), np.atleast_2d(value)
    if rows.size == 0:
        rows = np.empty((0, len(columns)))
    if rows.dtype.kind not in "iufc" or rows.ndim != 2 or rows.shape[1] < len(columns):
        raise ValueError(f"mpc.{name} must be a table of numbers with at least {len(columns)} columns")
    table = pd.DataFrame(rows[:, : len(columns)].real.astype(float), columns=columns)
    for column in columns:
        if column not in _UNUSED:
            _refuse(name, table[column], ~np.isfinite(table[column]), "it must be a finite number")
    return table


def _refuse(table: str, column: pd.Series, wrong: Any, cause: str) -> None:
    for row, value in column[wrong].items():
        raise ValueError(f"row {row + 1} of mpc.{table}: {column.name} is {value:.12g}; {cause}")


def _check(bus: pd.DataFrame, gen: pd.DataFrame, branch: pd.DataFrame) -> None:
    if bus.empty:
        raise ValueError("mpc.bus is empty")
    _refuse("bus", bus.BUS_I, (bus.BUS_I < 1) | (bus.BUS_I % 1 != 0), "buses have whole numbers, from 1")
    _refuse("bus", bus.BUS_I, bus.BUS_I.duplicated(), "an earlier bus has that number")
    check_bus_numbers(bus.BUS_I)
    _refuse("bus", bus.BUS_TYPE, ~bus.BUS_TYPE.isin((_PQ, _PV, _REFERENCE, _ISOLATED)), "it must be 1, 2, 3 or 4")
    for table, column in (("gen", gen.GEN_BUS), ("branch", branch.F_BUS), ("branch", branch.T_BUS)):
        _refuse(table, column, ~column.isin(bus.BUS_I), "there is no such bus")
    _refuse("branch", branch.TAP, branch.TAP < 0, "it must be 0 or more")
    shorted = (branch.BR_R == 0) & (branch.BR_X == 0) & (branch.BR_STATUS != 0)
    _refuse("branch", branch.BR_X, shorted, "so is BR_R, and a branch in service needs an impedance")


def _add_buses(net: Any, bus: pd.DataFrame, names: Any) -> None:
    names = [str(name).strip() for name in names] if len(names) == len(bus) else [f"Bus {i + 1}" for i in bus.index]
    in_service = bus.BUS_TYPE.to_numpy() != _ISOLATED
    pp.create_buses(net, len(bus), bus.BASE_KV.to_numpy(), index=bus.index, name=names, in_service=in_service)
    if "VMIN" in bus:
        net.bus["min_vm_pu"], net.bus["max_vm_pu"] = bus.VMIN, bus.VMAX
    loads, shunts = bus[(bus.PD != 0) | (bus.QD != 0)], bus[(bus.GS != 0) | (bus.BS != 0)]
    pp.create_loads(net, loads.index, loads.PD.to_numpy(), loads.QD.to_numpy())
    pp.create_shunts(net, shunts.index, q_mvar=-shunts.BS.to_numpy(), p_mw=shunts.GS.to_numpy())


def _add_generators(net: Any, bus: pd.DataFrame, gen: pd.DataFrame) -> None:
    """As in MATPOWER: the last running generator at a bus sets its voltage, and the first one takes up the slack."""
    gen = gen[gen.GEN_STATUS > 0]
    at, p_mw = gen.GEN_BUS.to_numpy(int) - 1, gen.PG.to_numpy()
    kind, vm_pu = bus.BUS_TYPE.loc[at].to_numpy(), gen.groupby("GEN_BUS").VG.transform("last").to_numpy()
    if _REFERENCE not in kind and _PV in kind:
        kind[at == bus.index[bus.index.isin(at[kind == _PV])][0]] = _REFERENCE
    slack, held = (kind == _REFERENCE) & ~gen.GEN_BUS.duplicated().to_numpy(), kind == _PV
    for index, voltage_pu in zip(at[slack], vm_pu[slack], strict=True):
        pp.create_ext_grid(net, index, vm_pu=voltage_pu, va_degree=bus.VA.loc[index])
    pp.create_gens(net, at[held], p_mw[held], vm_pu=vm_pu[held])
    fixed = ~slack & ~held
    pp.create_sgens(net, at[fixed], p_mw[fixed], q_mvar=np.where(kind == _PQ, gen.QG, 0)[fixed])


def _add_branches(net: Any, branch: pd.DataFrame) -> None:
    ends = branch[["F_BUS", "T_BUS"]].to_numpy(int) - 1
    from_kv, to_kv = (net.bus.vn_kv.loc[end].to_numpy() for end in ends.T)
    live = net.bus.in_service.loc[ends.ravel()].to_numpy().reshape(ends.shape).all(axis=1)
    branch = branch.assign(
        start=ends[:, 0],
        end=ends[:, 1],
        from_kv=from_kv,
        to_kv=to_kv,
        ratio=branch.TAP.where(branch.TAP != 0, 1.0),
        closed=(branch.BR_STATUS != 0) & live,
        label=[f"{start + 1}-{end + 1}" for start, end in ends],
    )
    is_line = (branch.ratio == 1) & (branch.SHIFT == 0) & (from_kv == to_kv)
    for add, rows in ((_add_lines, branch[is_line]), (_add_transformers, branch[~is_line])):
        if len(rows):
            add(net, {name: column.to_numpy() for name, column in rows.items()})


def _add_lines(net: Any, rows: dict[str, Array]) -> None:
    base_ohm = rows["to_kv"] ** 2 / net.sn_mva
    pp.create_lines_from_parameters(
        net,
        rows["start"],
        rows["end"],
        length_km=1.0,
        r_ohm_per_km=rows["BR_R"] * base_ohm,
        x_ohm_per_km=rows["BR_X"] * base_ohm,
        c_nf_per_km=rows["BR_B"] / base_ohm / (2 * np.pi * net.f_hz) * 1e9,
        max_i_ka=np.where(rows["RATE_A"] > 0, rows["RATE_A"] / (np.sqrt(3) * rows["to_kv"]), np.inf),
        name=rows["label"],
        in_service=rows["closed"],
    )


def _add_transformers(net: Any, rows: dict[str, Array]) -> None:
    """MATPOWER's tap is at the from bus and pandapower's at `hv_bus`, so that is the from bus whatever its voltage."""
    rated = rows["RATE_A"] > 0
    sn_mva = np.where(rated, rows["RATE_A"], net.sn_mva)
    percent = 100 * sn_mva / net.sn_mva
    pp.create_transformers_from_parameters(
        net,
        rows["start"],
        rows["end"],
        sn_mva=sn_mva,
        vn_hv_kv=rows["from_kv"] * rows["ratio"],
        vn_lv_kv=rows["to_kv"],
        vkr_percent=rows["BR_R"] * percent,
        vk_percent=np.copysign(np.hypot(rows["BR_R"], rows["BR_X"]), rows["BR_X"]) * percent,
        pfe_kw=0.0,
        i0_percent=0.0,
        shift_degree=rows["SHIFT"],
        df=np.where(rated, 1, np.inf),
        name=rows["label"],
        in_service=rows["closed"],
    )
    # pandapower's transformer has no capacitance, so the charging becomes a shunt at either end.
    charged, half_mvar = (rows["BR_B"] != 0) & (rows["closed"] != 0), rows["BR_B"] * net.sn_mva / 2
    for buses, mvar in ((rows["start"], half_mvar / rows["ratio"] ** 2), (rows["end"], half_mvar)):
        pp.create_shunts(net, buses[charged], q_mvar=-mvar[charged])
