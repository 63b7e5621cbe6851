"""Eq. 24 to 30 over all slices of a slot, with eq. 1 to 4 for the stores, as one quadratic program."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from agents.balancing.lines import TOLERANCE_PERCENT, LineMargins
from agents.balancing.stores import CellStores
from agents.optimisation.program import Program
from agents.optimisation.solver import Solver
from agents.optimisation.terms import Terms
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
    program = _SlotProgram(slot, stores)
    for _ in range(_ROUNDS):
        if (solved := program.solve()) is None:
            return None
        optimum, exact = solved
        if not program.limit_lines(optimum.cell_kw, margins_at(optimum.cell_kw)) and exact:
            break
    return optimum


class _SlotProgram:
    """States the program anew for each solve. Its arrays have a row for each slice."""

    def __init__(self, slot: Slot, stores: StoreClasses) -> None:
        self._slot = slot
        self._stores = stores
        self._members = np.bincount(slot.circle)
        self._tangent_kw = np.zeros(stores.share.shape)
        self._may_charge, self._may_discharge = stores.share > 0, stores.share > 0
        self._limits: dict[tuple[int, int], tuple[Array, float]] = {}

    def solve(self) -> tuple[OfflineOptimum, bool] | None:
        """The optimum, and whether the stores would do exactly what it takes them to."""
        slot, stores, program, shape = self._slot, self._stores, Program(), self._tangent_kw.shape
        charge_kw = program.variables(shape, 0, stores.charge_kw * self._may_charge)
        discharge_kw = program.variables(shape, 0, stores.discharge_kw * self._may_discharge)
        curtailed_kw = program.variables(slot.idle_kw.shape, 0, slot.curtailable_kw)
        program.pay(_TIE_BREAK * stores.size, charge_kw + discharge_kw)
        program.pay(3 * _TIE_BREAK, curtailed_kw)
        inflow_kw = self._inflow_kw(charge_kw, discharge_kw)
        energy = program.variables(shape, *self._band())
        earlier = np.arange(shape[0]) - 1
        kept = energy[earlier] * (stores.kept * (earlier >= 0)[:, None])
        program.require(energy == kept + stores.gain * inflow_kw + stores.leak, name="energy")

        store_kw = (charge_kw - discharge_kw) * (stores.share * stores.size)
        change_kw = _sums(store_kw, stores.cell, slot.idle_kw.shape[1]) + curtailed_kw
        circles, circle_of_cell = len(self._members), slot.circle[slot.owner]
        naive_kw = slot.idle_kw @ np.eye(circles)[circle_of_cell] - slot.planned_kw @ np.eye(circles)[slot.circle]
        moved_kw = _sums(store_kw, circle_of_cell[stores.cell], circles) + _sums(curtailed_kw, circle_of_cell, circles)
        deviation_kw = program.variables(naive_kw.shape, -np.inf)
        program.require(deviation_kw == naive_kw + moved_kw, name="balance")
        # Trades spread a deviation equally over the n microgrids of a circle, which makes its cost deviation² / n.
        program.pay_square(self._members.max() / self._members / 2, deviation_kw)

        targets = program.require(energy[-1] == stores.target, name="targets")
        # A high price on missed targets costs the solver accuracy, so it is left out while they can be met.
        if self._limits or (solution := Solver().solve(program)) is None:
            rated_kw = np.maximum(stores.charge_kw, stores.discharge_kw).max(axis=0)
            price = (
                10 * (np.abs(naive_kw).max() + stores.size @ rated_kw + 1) * self._members.max() / self._members.min()
            )
            above, below = program.variables((2, stores.count))
            program.move(targets)
            program.require(energy[-1] == stores.target + above - below, name="targets")
            program.pay(price * shape[0] * stores.size, above + below)
            self._hold_lines(program, change_kw, 100 * price)
            if (solution := Solver().solve(program)) is None:
                return None
        exact = self._refine(*map(solution.values, (charge_kw, discharge_kw, inflow_kw)))
        market_kw = slot.planned_kw + (solution.values(deviation_kw) / self._members)[:, slot.circle]
        cell_kw = slot.idle_kw + solution.values(change_kw)
        return OfflineOptimum(self._tangent_kw * stores.share, solution.values(curtailed_kw), cell_kw, market_kw), exact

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

    def _inflow_kw(self, charge_kw: Terms, discharge_kw: Terms) -> Terms:
        """What reaches each store, by a tangent for each direction."""
        curve = self._stores.conversion.inflow_kw
        up_kw, down_kw = np.maximum(self._tangent_kw, 0), np.minimum(self._tangent_kw, 0)
        charging = (curve(up_kw + _NUDGE_KW) - curve(up_kw)) / _NUDGE_KW
        discharging = (curve(down_kw) - curve(down_kw - _NUDGE_KW)) / _NUDGE_KW
        return charging * (charge_kw - up_kw) - discharging * (discharge_kw + down_kw) + curve(self._tangent_kw)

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

    def _band(self) -> tuple[Array, Array]:
        """The bounds on the energy, only where full power could pass them."""
        stores, physics = self._stores, self._stores.conversion
        highest = np.cumsum(stores.gain * physics.inflow_kw(stores.charge_kw), axis=0)
        lowest = np.cumsum(stores.gain * physics.inflow_kw(-stores.discharge_kw) + stores.leak, axis=0)
        return np.where(lowest < stores.least, stores.least, -np.inf), np.where(
            highest > stores.most, stores.most, np.inf
        )

    def _hold_lines(self, program: Program, change_kw: Terms, price: float) -> None:
        if self._limits:
            factors, sides = (np.array(column) for column in zip(*self._limits.values(), strict=True))
            overload = program.variables(sides.shape)
            flows = (change_kw[np.array([k for k, _ in self._limits])] * factors).sum(1)
            program.require(flows - overload <= sides, name="lines")
            program.pay(price, overload)


def _sums(terms: Terms, groups: Indices, count: int) -> Terms:
    """For each slice, the sum of the columns of each of `count` groups."""
    order, slices = np.argsort(groups, kind="stable"), np.arange(terms.shape[0])
    by_group = terms[slices, order[:, None]].sum_by(groups[order], count)
    return by_group[np.arange(count), slices[:, None]]
