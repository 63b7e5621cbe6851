"""Putting into words which limits a set of voltages and loadings breaches, and where."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cosim.clock import Array, Span
from cosim.grid import Grid


class Breach(NamedTuple):
    text: str
    excess: float


def breaches(grid: Grid, vm_pu: Array, loading_percent: Array, exchange_kw: float, span: Span) -> Iterator[Breach]:
    """The worst for each limit. The values are for all buses and all branches, and may be NaN."""
    elements, buses = grid.elements, len(grid.elements.buses)
    for limit, values, sign, unit, tolerance, first in (
        ("vm_min_pu", vm_pu, -1, "{:.4f} pu", 1e-4, 0),
        ("vm_max_pu", vm_pu, 1, "{:.4f} pu", 1e-4, 0),
        ("max_loading_percent", loading_percent, 1, "{:.1f}%", 0.01, buses),
    ):
        excess = sign * (values - getattr(grid, limit))
        if (excess > tolerance).any():
            worst = int(np.nanargmax(excess))
            name, label = [*elements.buses, *elements.branches][first + worst], elements.labels[first + worst]
            place = f"{name} ({label})" if label else name
            text = f"{limit} of {getattr(grid, limit):g}: {place} is at {unit.format(values[worst])}"
            yield Breach(text, float(excess[worst]))
    ways = zip(("max_import_kw", "max_export_kw"), (exchange_kw, -exchange_kw), grid.trade_limits_kw(span), strict=True)
    for limit, power_kw, limit_kw in ways:
        if power_kw > limit_kw + 1e-3:
            yield Breach(f"{limit} of {limit_kw:g}: the grid connection is at {power_kw:.6g} kW", power_kw - limit_kw)
