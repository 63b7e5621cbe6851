"""Reading a MATPOWER case. A `.m` file is parsed, never run."""

import re
from pathlib import Path
from typing import Any

import numpy as np
from pandapower.converter.matpower import from_mpc
from pandapower.converter.pypower import from_ppc

_STATEMENT = re.compile(
    r"\s*(?:function\b[^\n]*|end\b|\w+\.(?P<field>\w+)\s*=\s*(?P<value>\[[^\]]*\]|\{[^}]*\}|'[^']*'|[-+.\deE]+)\s*;?)"
)


def read_matpower(file: str) -> Any:
    """The case as a pandapower net, in which each bus's index is its MATPOWER number less one."""
    if file.lower().endswith(".mat"):
        return from_mpc(file)
    text = re.sub(r"%[^\n]*", "", Path(file).read_text(encoding="utf-8-sig", errors="replace")).rstrip()
    fields, position = {}, 0
    while match := _STATEMENT.match(text, position):
        fields[match["field"]], position = match["value"], match.end()
    if rest := text[position:].lstrip():
        line = text.count("\n", 0, len(text) - len(rest)) + 1
        raise ValueError(f"line {line} is a statement that is not understood: {rest.splitlines()[0]}")
    if missing := [name for name in ("baseMVA", "bus", "gen", "branch") if name not in fields]:
        raise ValueError(f"it has no mpc.{missing[0]}")
    bus, gen, branch = (_matrix(fields[name]) for name in ("bus", "gen", "branch"))
    bus[:, 0] -= 1
    gen[:, 0] -= 1
    branch[:, :2] -= 1
    return from_ppc({"version": "2", "baseMVA": float(fields["baseMVA"]), "bus": bus, "gen": gen, "branch": branch})


def _matrix(text: str) -> Any:
    rows = [row.replace(",", " ").split() for row in re.split(r"[;\n]", text.strip("[]"))]
    return np.array([row for row in rows if row], dtype=float)
