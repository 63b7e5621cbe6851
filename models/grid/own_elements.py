"""The elements of a pandapower net that draw or feed a set power."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from cosim.grid import Phasors
from models.grid.names import connections

LOADS = ("load", "asymmetric_load", "motor", "ward", "xward")
TABLES = (*LOADS, "sgen", "asymmetric_sgen", "gen", "storage")


@dataclass(frozen=True)
class OwnElement:
    table: str
    index: int
    bus: int
    by_phase_kva: Phasors
    """Drawn on each phase at 1 pu, or in delta between each and the next."""
    in_delta: bool

    @property
    def name(self) -> str:
        return f"{self.table}:{self.index}"

    @property
    def kva(self) -> complex:
        return complex(self.by_phase_kva.sum())

    @property
    def is_load(self) -> bool:
        return self.table in LOADS and self.kva.real > 0

    @property
    def is_balanced(self) -> bool:
        return bool((self.by_phase_kva == self.by_phase_kva[0]).all())

    def connections(self) -> Iterator[tuple[str | None, complex]]:
        """Each `phase` at which it draws, and how much."""
        if self.is_balanced:
            yield "delta" if self.in_delta else None, self.kva
            return
        for phase, kva in zip(("ab", "bc", "ca") if self.in_delta else "abc", self.by_phase_kva.tolist(), strict=True):
            if kva:
                yield phase, kva


def own_elements(net: Any) -> list[OwnElement]:
    """Those in service, but for generators that are grid connections."""
    found, live = [], net.bus.index[net.bus.in_service]
    for table in TABLES:
        rows = net[table]
        if len(rows) and len(
            rows := rows[rows.in_service & rows.bus.isin(live) & ~rows.get("slack", ~rows.in_service)]
        ):
            kva = _by_phase_mva(table, rows) * (-1000 if table.endswith("gen") else 1000)
            in_delta = rows.reindex(columns=["type"]).type.eq("delta").fillna(False).tolist()
            each = zip(rows.index.tolist(), rows.bus.tolist(), kva, in_delta, strict=True)
            found += [OwnElement(table, *values) for values in each]
    return found


def ward_resistances(net: Any) -> pd.Series:
    """The kW that the impedance of each ward draws at 1 pu, by its bus."""
    wards = [table[table.in_service] for table in (net.ward, net.xward)]
    kw, buses = (np.concatenate([rows[column].to_numpy(float) for rows in wards]) for column in ("pz_mw", "bus"))
    return pd.Series(kw * 1000, buses.astype(int))


def bus_loads_kw(net: Any) -> dict[int | str, float]:
    totals_kw: dict[int, float] = {}
    for element in own_elements(net):
        if element.table in LOADS:
            totals_kw[element.bus] = totals_kw.get(element.bus, 0) + element.kva.real
    connected = set(net.bus.index[connections(net)])
    return {bus: round(kw, 9) for bus, kw in sorted(totals_kw.items()) if kw > 0 and bus not in connected}


def _by_phase_mva(table: str, rows: Any) -> Phasors:
    def column(name: str) -> Any:
        return rows[name].to_numpy(float)

    if table.startswith("asymmetric"):
        by_phase = [column(f"p_{phase}_mw") + 1j * column(f"q_{phase}_mvar") for phase in "abc"]
        return (np.array(by_phase) * column("scaling")).T
    if table.endswith("ward"):
        mva = column("ps_mw") + column("pz_mw") + 1j * column("qs_mvar")
    elif table == "motor":
        p_mw = column("pn_mech_mw") * column("loading_percent") / column("efficiency_percent") * column("scaling")
        mva = p_mw * (1 + 1j * np.tan(np.arccos(column("cos_phi"))))
    else:
        mva = (column("p_mw") + (0j if table == "gen" else 1j * column("q_mvar"))) * column("scaling")
    return np.tile(mva[:, None] / 3, 3)
