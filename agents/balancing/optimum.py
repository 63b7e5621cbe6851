"""Eq. 24 to 30 over all slices of a slot, with eq. 1 to 4 for the stores, as one quadratic program."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from agents.balancing.lines import TOLERANCE_PERCENT, LineMargins
from agents.balancing.qp import minimise
from agents.balancing.stores import CellStores
from cosim.clock import HOUR, Array, Indices, Mask, Span
from models.storage import Conversion, decay

_ROUNDS = 12
_TIE_BREAK = 2e-4
_EXACT_KW = 5e-3
_WATCH_PERCENT = 5
_NUDGE_KW = 1e-3


@dataclass(frozen=True)
class Slot:
    """Each power has a row for each slice."""

    idle_kw: Array
    """Each cell's draw with its stores idle."""
    curtailable_kw: Array
    planned_kw: Array
    """For each microgrid."""
    owner: Indices
    live: Mask
    """The cells of the microgrids that take part."""
    circle: Indices
    """The same number for microgrids that can trade, directly or through others."""


class OfflineOptimum(NamedTuple):
    """Each has a row for each slice."""

    store_kw: Array
    curtailed_kw: Array
    cell_kw: Array
    market_kw: Array


class StoreClasses:
    """Stores of one cell that are alike in everything. The program is convex, so they can all do the same.

    Energy is counted for one store from the start, in kW times the length of the slot, which keeps it near 1.
    """

    def __init__(self, stores: CellStores, edges: Array) -> None:
        powers_kw = np.linspace(-stores.discharge_kw, stores.charge_kw, 9)
        physics = stores.conversion.inflow_kw(np.vstack([powers_kw, stores.zeros]))
        stay = np.clip([stores.arrive_s, stores.leave_s], edges[0], edges[-1]) * stores.online
        spans = [Span(*ends, stores.setting.clock) for ends in pairwise(edges.tolist())]
        each_slice = np.array([stores.limits(span) for span in (spans if stores.limits_vary else spans[:1])])
        soc_min, soc_max, discharge_kw, charge_kw = each_slice.swapaxes(0, 1)
        limits = [*charge_kw, *discharge_kw, *soc_min, *soc_max, stores.self_discharge_per_h]
        traits = [stores.cell, stores.capacity_kwh, stores.soc, stores.target_soc, *stay, *limits, *physics]
        _, one, self._class, self.size = np.unique(np.round(traits, 7), True, True, True, axis=1)
        self.count, self.cell = len(one), stores.cell[one]
        self.conversion = Conversion.of_many([stores.members[position].conversion for position in one])
        self.idle_kw = physics[-1, one]
        self.charge_kw, self.discharge_kw = charge_kw[:, one], discharge_kw[:, one]
        """A row for each slice, or one for all."""
        seconds = np.diff(np.clip(edges[:, None], *stay[:, one]), axis=0)
        self.share, hours = seconds / np.diff(edges)[:, None], (edges[-1] - edges[0]) / HOUR
        self.kept, kwh_per_kw = decay(stores.self_discharge_per_h[one], seconds / HOUR)
        self.gain, scale, soc = kwh_per_kw / hours, stores.capacity_kwh[one] / hours, stores.soc[one]
        self.leak, self.target = (self.kept - 1) * soc * scale, (stores.target_soc[one] - soc) * scale
        idle = np.cumsum(self.leak + self.gain * self.idle_kw, axis=0)
        self.least = np.minimum((soc_min[:, one] - soc) * scale, idle)
        self.most = np.maximum((soc_max[:, one] - soc) * scale, np.zeros_like(idle))

    def each(self, of_classes: Array) -> Array:
        return of_classes[self._class.ravel()]


def best_slot(
    slot: Slot, stores: StoreClasses, margins_at: Callable[[Array], Sequence[LineMargins]]
) -> OfflineOptimum | None:
    """Solve again until the result is exact: with the lines as the AC power flow finds them, with the tangents of any
    loss curve, and with a store held to one direction where it would waste energy by going both at once.
    """
    program = _Program(slot, stores)
    for _ in range(_ROUNDS):
        if (solved := program.solve()) is None:
            return None
        optimum, exact = solved
        if not program.limit_lines(optimum.cell_kw, margins_at(optimum.cell_kw)) and exact:
            break
    return optimum


class _Program:
    """The variables, slice by slice: charge, discharge, energy, curtailment and deviation. Then the slacks."""

    def __init__(self, slot: Slot, stores: StoreClasses) -> None:
        from scipy import sparse

        self._slot, self._stores, self._sparse = slot, stores, sparse
        self._slices, cells = slot.idle_kw.shape
        self._members = np.bincount(slot.circle)
        self._in_circle = np.equal.outer(np.arange(len(self._members)), slot.circle).astype(float)
        widths = [stores.count] * 3 + [cells, len(self._members)]
        self._starts = np.cumsum([0, *(width * self._slices for width in widths), stores.count])
        cell_of = (np.arange(self._slices)[:, None] * cells + stores.cell).ravel()
        weights = (stores.share * stores.size).ravel()
        self._at_cells = sparse.csr_array(
            (weights, (cell_of, np.arange(len(cell_of)))), (slot.idle_kw.size, len(cell_of))
        )
        self._tangent_kw = np.zeros(stores.share.shape)
        self._may_charge, self._may_discharge = stores.share > 0, stores.share > 0
        self._limits: dict[tuple[int, int], tuple[Array, float]] = {}

    def solve(self) -> tuple[OfflineOptimum, bool] | None:
        slot, stores, sparse = self._slot, self._stores, self._sparse
        size = self._starts[-1] + len(self._limits)
        charge, discharge, energy, curtailed, deviation, miss, overload = (
            sparse.eye_array(end - start, size, k=start, format="csr")
            for start, end in zip(self._starts, [*self._starts[1:], size], strict=True)
        )
        change = self._at_cells @ (charge - discharge) + curtailed
        circles = sparse.kron(sparse.eye_array(self._slices), self._in_circle[:, slot.owner], format="csr")
        naive_kw = circles @ slot.idle_kw.ravel() - (slot.planned_kw @ self._in_circle.T).ravel()
        last = energy[energy.shape[0] - stores.count :]
        at_most = [
            *_between(charge, stores.charge_kw * self._may_charge),
            *_between(discharge, stores.discharge_kw * self._may_discharge),
            *_between(curtailed, slot.curtailable_kw),
            *self._within_band(energy),
            *self._within_lines(change, overload),
        ]
        inflow, lost = self._inflow(charge, discharge)
        earlier = sparse.diags_array(stores.kept.ravel()) @ sparse.eye_array(energy.shape[0], k=-stores.count) @ energy
        gain = sparse.diags_array(stores.gain.ravel())
        carry = (energy - earlier - gain @ inflow, (stores.leak - stores.gain * lost).ravel())

        # Trades spread a deviation equally over the n microgrids of a circle, which makes its cost deviation² / n.
        weights = np.tile(self._members.max() / self._members, self._slices) @ deviation
        rated_kw = np.maximum(stores.charge_kw, stores.discharge_kw).max(axis=0)
        price = 10 * (np.abs(naive_kw).max() + stores.size @ rated_kw + 1)
        used = np.tile(stores.size, self._slices) @ (charge + discharge) + 3 * curtailed.sum(axis=0)
        equal = [carry, (deviation - circles @ change, naive_kw)]
        hessian, x = sparse.diags_array(weights), None
        # A high price on missed targets costs the solver accuracy, so it is left out while they can be met.
        if not self._limits:
            x = minimise(
                hessian, _TIE_BREAK * used, at_most, [*equal, (last, stores.target), (miss, np.zeros(stores.count))]
            )
        if x is None:
            at_most += [(last - miss, stores.target), (-last - miss, -stores.target)]
            price *= self._members.max() / self._members.min()
            breaches = self._slices * stores.size @ miss + 100 * overload.sum(axis=0)
            x = minimise(hessian, _TIE_BREAK * used + price * breaches, at_most, equal)
        if x is None:
            return None
        shape = stores.share.shape
        exact = self._refine(
            (charge @ x).reshape(shape), (discharge @ x).reshape(shape), (inflow @ x).reshape(shape) - lost
        )
        cell_kw = slot.idle_kw + (change @ x).reshape(slot.idle_kw.shape)
        market_kw = slot.planned_kw + ((deviation @ x).reshape(self._slices, -1) / self._members)[:, slot.circle]
        curtailed_kw = (curtailed @ x).reshape(cell_kw.shape)
        return OfflineOptimum(self._tangent_kw * stores.share, curtailed_kw, cell_kw, market_kw), exact

    def limit_lines(self, cell_kw: Array, margins: Sequence[LineMargins]) -> bool:
        """Take up the limits that are near, as they stand at this solution. True if that calls for another solve."""
        again = False
        for k, (factors, percent) in enumerate(margins):
            change_kw = cell_kw[k] - self._slot.idle_kw[k]
            for row in np.flatnonzero(percent < _WATCH_PERCENT).tolist():
                if (own := factors[row] * self._slot.live).any():
                    scale = np.abs(own).max()
                    side = percent[row] + own @ change_kw
                    known = self._limits.get((k, row))
                    error = -percent[row] if known is None else abs(known[1] * scale - side)
                    again |= bool(error > TOLERANCE_PERCENT)
                    self._limits[k, row] = own / scale, side / scale
        return again

    def _inflow(self, charge: Any, discharge: Any) -> tuple[Any, Array]:
        """What reaches each store, and a constant that is lost of it, by a tangent for each direction."""
        curve, diagonal = self._stores.conversion.inflow_kw, self._sparse.diags_array
        up_kw, down_kw = np.maximum(self._tangent_kw, 0), np.minimum(self._tangent_kw, 0)
        charging = (curve(up_kw + _NUDGE_KW) - curve(up_kw)) / _NUDGE_KW
        discharging = (curve(down_kw) - curve(down_kw - _NUDGE_KW)) / _NUDGE_KW
        inflow = diagonal(charging.ravel()) @ charge - diagonal(discharging.ravel()) @ discharge
        return inflow, charging * up_kw + discharging * down_kw - curve(self._tangent_kw)

    def _refine(self, charge_kw: Array, discharge_kw: Array, inflow_kw: Array) -> bool:
        """True if each store's net power gives the inflow that the program took it to."""
        physics, there = self._stores.conversion, self._stores.share > 0
        self._tangent_kw = charge_kw - discharge_kw
        wrong = there & (np.abs(physics.inflow_kw(self._tangent_kw) - inflow_kw) > _EXACT_KW)
        if (wasting := (wrong & (np.minimum(charge_kw, discharge_kw) > _EXACT_KW)).any(axis=0)).any():
            charging = inflow_kw >= self._stores.idle_kw
            self._may_charge &= charging | ~wasting
            self._may_discharge &= ~charging | ~wasting
        return not wrong.any()

    def _within_band(self, energy: Any) -> list[tuple[Any, Array]]:
        """Only where full power could leave it."""
        stores, physics = self._stores, self._stores.conversion
        highest = np.cumsum(stores.gain * physics.inflow_kw(stores.charge_kw), axis=0)
        lowest = np.cumsum(stores.gain * physics.inflow_kw(-stores.discharge_kw) + stores.leak, axis=0)
        above, below = np.flatnonzero(highest > stores.most), np.flatnonzero(lowest < stores.least)
        return [(energy[above], stores.most.ravel()[above]), (-energy[below], -stores.least.ravel()[below])]

    def _within_lines(self, change: Any, overload: Any) -> list[tuple[Any, Array]]:
        if not self._limits:
            return []
        factors, sides = (np.array(column) for column in zip(*self._limits.values(), strict=True))
        rows, cells = np.nonzero(factors)
        columns = np.array([k for k, _ in self._limits])[rows] * factors.shape[1] + cells
        flows = self._sparse.csr_array((factors[rows, cells], (rows, columns)), (len(sides), change.shape[0]))
        return [(flows @ change - overload, sides), (-overload, np.zeros(len(sides)))]


def _between(variables: Any, most: Array) -> list[tuple[Any, Array]]:
    return [(variables, most.ravel()), (-variables, np.zeros(most.size))]
