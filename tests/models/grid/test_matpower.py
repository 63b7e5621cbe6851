"""MATPOWER cases, against the branch model of MATPOWER's manual solved directly."""

import io

import numpy as np
import pytest
from scipy.io import savemat
from scipy.optimize import fsolve

from models.grid import AcGrid, validation
from support import near, refusal, run, values, write

SITE = "time: {start: 2024-01-01, duration: 1h, step: 1h}\ngrid: {network: case.m}\n"
OHMS = """\
function mpc = feeder
%FEEDER  One line, in ohms and kVA; it's 100% made up.
mpc.version = '2';
mpc.baseMVA = 10;
mpc.bus = [ %% in kVA
	1	3	0	0	0	0	1	1	0	10	1	1.1	0.9;
	2	1	1000	0	0	0	1	1	0	10	1	1.1	0.9;
];
mpc.gen = [1 0 0 10 -10 1 100 1 10 0];
mpc.branch = [1, 2, 3, 4, 0, 0, 0, 0, 0, 0, 1, -360, 360];
[PQ, PV, REF, NONE, BUS_I, BUS_TYPE, PD, QD, GS, BS, BUS_AREA, VM, ...
    VA, BASE_KV] = idx_bus;
[F_BUS, T_BUS, BR_R, BR_X] = idx_brch;
Vbase = mpc.bus(1, BASE_KV) * 1e3;
Sbase = mpc.baseMVA * 1e6;
mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / (Vbase^2 / Sbase);
mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;
pf = 0.6;
mpc.bus(:, QD) = mpc.bus(:, PD) * sin(acos(pf));
mpc.bus(:, PD) = mpc.bus(:, PD) * pf;
"""
# z = 0.3 + 0.4j and s = 0.06 + 0.08j per unit have the same angle, so v (1 - v) = |z| |s| = 0.05.
END_VM_PU = (1 + 0.8**0.5) / 2


def meshed(kv=(110, 20, 20, 20), tap=0, shift=0, charging=0, ends=(7, 30), gens=(), kind=1):
    bus = [
        [7, 3, 0, 0, 0, 0, 1, 1, 5, kv[0], 1, 1.1, 0.9],
        [30, 1, 8, 3, 0.5, 2, 1, 1, 0, kv[1], 1, 1.1, 0.9],
        [12, kind, 5, 1, 0, 0, 1, 1, 0, kv[2], 1, 1.1, 0.9],
        [400, 1, -2, 1, 0, 0, 1, 1, 0, kv[3], 1, 1.1, 0.9],
    ]
    branch = [
        [*ends, 0.01, 0.2, charging, 40, 0, 0, tap, shift, 1],
        [7, 400, 0.02, 0.3, 0, 0, 0, 0, 0, 0, 1],
        [30, 12, 0.1, 0.2, 0.03, 10, 0, 0, 0, 0, 1],
        [12, 400, 0.1, -0.05, 0, 0, 0, 0, 0, 0, 1],
        [30, 400, 0.1, 0.1, 0.5, 0, 0, 0, 0.9, 0, 0],
    ]
    gen = [[at, p, q, 99, -99, vm, 100, on, 99, 0] for at, p, q, vm, on in [(7, 0, 0, 1.02, 1), *gens]]
    return {"bus": np.array(bus, float), "gen": np.array(gen, float), "branch": np.array(branch, float)}


def as_m(case):
    tables = (f"mpc.{name} = [{';'.join(' '.join(map(str, row)) for row in rows)}];" for name, rows in case.items())
    return "\n".join(["mpc.baseMVA = 100;", *tables])


def as_mat(variables):
    savemat(content := io.BytesIO(), variables, do_compression=True)
    return content.getvalue()


def solved_directly(case):
    """Voltages, and the power of the first generator in kW."""
    bus, gen = case["bus"], case["gen"][case["gen"][:, 7] > 0]
    row = {number: position for position, number in enumerate(bus[:, 0])}
    y_bus, power, held = np.diag(bus[:, 4] + 1j * bus[:, 5]) / 100, -(bus[:, 2] + 1j * bus[:, 3]) / 100, {}
    for start, end, r, x, b, _, _, _, tap, shift, closed in case["branch"]:
        y, ratio, ends = 1 / complex(r, x), (tap or 1) * np.exp(1j * np.deg2rad(shift)), [row[start], row[end]]
        own = y + 0.5j * b
        y_bus[np.ix_(ends, ends)] += closed * np.array([[own / abs(ratio) ** 2, -y / ratio.conj()], [-y / ratio, own]])
    for number, p, q, _, _, vm, *_ in gen:
        power[row[number]] += complex(p, q) / 100
        if bus[row[number], 1] > 1:
            held[row[number]] = vm

    def state(unknown):
        voltage = np.append(held[0], unknown[:3] + 1j * unknown[3:])
        return abs(voltage), voltage * (y_bus @ voltage).conj() - power

    def mismatch(unknown):
        vm, excess = state(unknown)
        return [*excess[1:].real, *(vm[i] - held[i] if i in held else excess[i].imag for i in (1, 2, 3))]

    vm, excess = state(fsolve(mismatch, [1, 1, 1, 0, 0, 0], xtol=1e-11))
    return vm.tolist(), excess[0].real * 100_000


@pytest.mark.parametrize(
    "changes",
    [
        {"tap": 0.95, "shift": 4, "charging": 0.08},
        {"tap": 1.04, "shift": -3, "charging": -0.02, "ends": (30, 7)},
        {"kv": (0, 0, 0, 0), "tap": 0.97},
        {"kv": (110, 0, 20, 20), "charging": 0.05},
        {"kind": 2, "gens": [(12, 9, 0, 1.1, 0), (12, 3, 0, 0.98, 1), (12, 2, 7, 1.01, 1), (7, 4, 1, 1.03, 1)]},
        {"kind": 2, "gens": [(12, 9, 0, 1.1, 0), (30, 3, 2, 1.1, 1)]},
    ],
)
def test_the_power_flow_is_matpowers(changes):
    case = meshed(**changes)
    result, (vm_pu, import_kw) = run(SITE, {"case.m": as_m(case)}), solved_directly(case)
    assert [values(result, f"bus:{index}", "vm_pu")[0] for index in (6, 29, 11, 399)] == near(vm_pu, 1e-8)
    assert values(result, "grid", "p_kw") == near([import_kw], 1e-3)


@pytest.mark.parametrize(
    "content",
    [
        OHMS.encode(),
        OHMS.replace("made up", "erfunden, Müller").replace("\n", "\r\n").encode("cp1252"),
        OHMS.replace("mpc", "s").replace("[PD, QD]", "3:4").replace("= 10;", "= 20/sqrt(4);").encode("utf-16"),
        (OHMS + "%{\nmpc.baseMVA = 1;\n%}\nmpc.bus_name = {'a;%}'; 'b'};\nreturn;\nplot(1)").encode(),
        OHMS.replace("mpc.", "").replace("mpc =", "[baseMVA, bus, gen, branch] =").encode(),
    ],
    ids=["plain", "windows", "other spelling", "comments and names", "format 1"],
)
def test_ohms_kva_and_power_factor_are_converted(content):
    result = run(SITE, {"case.m": content})
    assert (result.kpis["vm_min_pu"], result.kpis["load_kwh"]) == near((END_VM_PU, 600), 1e-8)


def test_loading_is_measured_against_rate_a():
    result = run(SITE, {"case.m": OHMS.replace("3, 4, 0, 0,", "3, 4, 0, 2,")})
    assert result.kpis["max_loading_percent"] == near(100 * 1 / END_VM_PU / 2)


@pytest.mark.parametrize(
    "statement",
    [
        "mpc = scale_load(2, mpc);",
        "disp('hello');",
        "if pf",
        "mpc.bus(2, PD) = 5;",
        "mpc.bus(:, PD) = mpc.bus(:, PD) + 1;",
        "mpc.bus(:, PD) = 1 ./ mpc.bus(:, PD);",
        "mpc.bus(:, BUS_I) = mpc.bus(:, BUS_I) * 2;",
        "mpc.baseMVA = 10, mpc.baseMVA = 20;",
        "x = 2^3^2;",
        "x = print(1);",
        "mpc.areas = [rand(1)];",
        "mpc.areas = [1 2",
    ],
)
def test_any_other_statement_is_refused_by_its_line(statement):
    assert "case.m cannot be read as a network: line 21: " in refusal(SITE, {"case.m": OHMS + statement})


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("1000\t0", "1000", "line 7: this row has 12 values, and the table's first has 13"),
        ("1000", "999,5", "line 7: this row has a decimal comma"),
        ("1000", "NaN", "row 2 of mpc.bus: PD is nan"),
        ("\t2\t1\t", "\t1\t1\t", "row 2 of mpc.bus: BUS_I is 1; an earlier bus"),
        ("\t2\t1\t", "\t2e9\t1\t", "numbers must lie between 0 and 100,000,000"),
        ("[1, 2, 3, 4", "[1, 9, 3, 4", "row 1 of mpc.branch: T_BUS is 9; there is no such bus"),
        ("[1, 2, 3, 4", "[1, 2, 0, 0", "needs an impedance"),
        ("mpc.gen =", "mpc.gens =", "it has no mpc.gen"),
    ],
)
def test_a_faulty_table_is_refused_with_its_place(old, new, message):
    assert message in refusal(SITE, {"case.m": OHMS.replace(old, new)})


@pytest.mark.parametrize("name", ["mpc", "my_case", None])
def test_a_mat_file_holds_a_struct_of_any_name_or_loose_tables(name):
    case = meshed(tap=0.95) | {"baseMVA": 100}
    result = run(SITE.replace(".m", ".mat"), {"case.mat": as_mat({name: case} if name else case)})
    assert result.kpis["vm_min_pu"] == near(min(solved_directly(case)[0]), 1e-8)


def test_a_mat_file_is_measured_unpacked(monkeypatch):
    monkeypatch.setattr(validation, "MOST_BYTES", 1_000_000)
    assert "larger than 1 MB" in refusal(SITE.replace(".m", ".mat"), {"case.mat": as_mat({"x": np.zeros(200_000)})})


def test_a_bus_past_the_last_index_gets_the_name_of_that_number():
    message = refusal(SITE + "devices: {a: {kind: load, demand_kw: 1, bus: 2}}", {"case.m": OHMS})
    assert "Bus 2" in message and "Its indices run from 0 to 1" in message


def test_the_description_tells_of_conversions_and_its_last_lines_run():
    lines = AcGrid.describe(write(SITE, {"case.m": OHMS}).with_name("case.m"))
    assert "conversions of units are applied (line 16, 17, 19, 20)" in lines[0]
    assert f"lowest voltage {END_VM_PU:.4f} pu at bus 1 (Bus 2)" in "".join(lines)
    assert run("\n".join([SITE.splitlines()[0], *lines[lines.index("") :]])).kpis["load_kwh"] == near(605)
