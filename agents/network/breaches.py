"""Putting into words which limits a set of voltages and loadings breaches, and where."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cosim.clock import Array, Indices, Span
from cosim.elements import PHASE_VOLTAGES
from cosim.grid import Grid
from cosim.observation import Observation


class Breach(NamedTuple):
    text: str
    excess: float


def measured_voltages(seen: Observation, rows: Indices) -> Array:
    """For rows of `Grid.limits`."""
    grid = seen.site.scenario.grid
    buses, attributes = grid.elements.buses, PHASE_VOLTAGES if grid.phase_count > 1 else ("vm_pu",)
    return np.array([seen.state(buses[row % len(buses)], attributes[row // len(buses)]) for row in rows.tolist()])


def breaches(grid: Grid, vm_pu: Array, loading_percent: Array, kva: complex, span: Span) -> Iterator[Breach]:
    """The worst for each limit. The values are for all buses, phase after phase, all branches, and the exchange.

    Any may be NaN.
    """
    for key, place, value, limit, _ in grid.limits.excesses(np.append(vm_pu, loading_percent)):
        shown = f"{value:.1f}%" if key == "max_loading_percent" else f"{value:.4f} pu"
        yield Breach(f"{key} of {limit:g}: {place} is at {shown}", abs(value - limit))
    ways = zip(("max_import_kw", "max_export_kw"), (kva.real, -kva.real), grid.trade_limits_kw(span), strict=True)
    for key, power_kw, limit_kw in ways:
        if power_kw > limit_kw + 1e-3:
            yield Breach(f"{key} of {limit_kw:g}: the grid connection is at {power_kw:.6g} kW", power_kw - limit_kw)
    if abs(kva) > (limit_kva := grid.rating_kva(span)) + 1e-3:
        text = f"max_exchange_kva of {limit_kva:g}: the grid connection is at {abs(kva):.6g} kVA"
        yield Breach(text, abs(kva) - limit_kva)
