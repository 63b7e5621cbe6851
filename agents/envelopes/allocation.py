"""The envelopes of one step: shared out by the network's slopes, and corrected by power flows at the worst corners."""

from typing import NamedTuple

import numpy as np

from agents.envelopes.outlook import StepOutlook
from agents.envelopes.sharing import equal_shares, worst_draws
from agents.network.limits import HeldLimits, LimitMargins
from cosim.clock import Array, Indices, Mask, Span
from cosim.sensing.network_view import Linearisation, NetworkView

_MOST_ROUNDS, _MOST_CORNERS = 20, 32
_EASING_ROUNDS = 6
"""After so many, a limit is only ever tightened, so that the rounds end on the safe side."""
_NEAR = 0.3
"""A limit gets a power flow at its own corner once less is left of it than this share of what is used."""
_ABOVE, _BELOW = 2, 20
"""How far from a binding limit the envelopes may end, in its tolerances."""
_NEGLIGIBLE_FOR_VOLTAGE, _NEGLIGIBLE_FOR_FLOW = 1e-3, 2e-2
"""A member whose slope is below this share of the steepest is not stopped by that limit."""
_NOISE = 1e-5
_TILT_RAD = 0.3


class _EnvelopeStep(NamedTuple):
    view: NetworkView
    outlook: StepOutlook
    bounds: Array
    """Of each limit."""
    room: Array
    """What each row has left for the members' active power."""
    taps: dict[str, float]
    """Where they stand while the members draw nothing."""


class EnvelopeAllocation:
    """For one state of the outages. A *row* is a limit, or for a loading one direction of the flow.

    Args:
        view: In a step that is typical, for the slopes.
        nodes: By member, its nodes.
        margin_pu: How far inside the voltage limits it stays.
    """

    def __init__(self, view: NetworkView, nodes: Indices, outlook: StepOutlook, margin_pu: float) -> None:
        self.lines_out, self._nodes = view.outages.lines, nodes
        self._limits = limits = HeldLimits(view, view.grid.sections(view.outages)[0], LimitMargins(margin_pu))
        linear = view.linearise(outlook.others_kva, np.unique(nodes), scale_kw=max(outlook.usable_kw.max(), 1))
        circles = np.flatnonzero(limits.signs == 0)
        # Tilted both ways, so that one corner has the most reactive power and one the least.
        turns = np.exp(1j * np.array([-_TILT_RAD, _TILT_RAD, np.pi - _TILT_RAD, np.pi + _TILT_RAD]))
        numbers = np.append(np.flatnonzero(limits.signs), np.tile(circles, len(turns)))
        directions = np.append(limits.signs[limits.signs != 0], np.repeat(turns, len(circles)))
        quantities, columns = limits.quantities[numbers], linear.nodes.searchsorted(nodes)
        slopes = linear.gradient(quantities, directions[:, None])
        steepest = np.abs(slopes.real).max(axis=1, keepdims=True)
        share = np.where(limits.is_voltage[numbers], _NEGLIGIBLE_FOR_VOLTAGE, _NEGLIGIBLE_FOR_FLOW)[:, None]
        rows = np.flatnonzero(steepest[:, 0] > 1e-6 * limits.tolerance[numbers])
        self._numbers, self._directions, self._quantities = numbers[rows], directions[rows], quantities[rows]
        self._per_kw = np.where(np.abs(slopes.real) > share * steepest, slopes.real, 0)[rows][:, columns]
        """By row, member and node of the member."""
        harm = slopes.real + _through_voltage(view, linear, quantities)
        self._harm_per_kw = np.where(np.abs(harm) > _NOISE * steepest, harm, 0)[rows][:, columns]
        """Likewise, with the small effects that still tell which corner is the worst."""
        self._reactive_nodes, self._per_kvar = linear.nodes, slopes.imag[rows]
        self._spread = np.flatnonzero((nodes != nodes[:, :1]).any(axis=1))
        """The members at several nodes."""
        self._errors = np.zeros((2, len(rows)))
        """By how much each row is higher at its worst corner than the slopes say, without and with the spare room.
        A step starts from those of the last."""

    def envelopes_kw(self, view: NetworkView, outlook: StepOutlook, span: Span) -> tuple[Array, bool]:
        """A row of each member's import limit and one of its export limit, and whether the network then holds."""
        if not (idle := view.settle(outlook.others_kva)).converged:
            return np.zeros_like(outlook.fuse_kw), False
        limits, values, kvar = self._limits, view.quantities(idle), outlook.kvar[:, self._reactive_nodes]
        bounds = limits.bounds(np.array([span.start, span.end], dtype=float))[0]
        room = bounds[self._numbers] - np.nan_to_num(values[self._quantities] / self._directions).real
        room -= self._per_kvar.clip(0) @ kvar[0] - self._per_kvar.clip(max=0) @ kvar[1]
        step = _EnvelopeStep(view, outlook, bounds, room, dict(view.taps))
        fuse_kw, nothing_kw = outlook.fuse_kw.ravel(), np.zeros(outlook.fuse_kw.size)
        usable_kw = np.minimum(outlook.usable_kw.ravel(), fuse_kw)
        needed_kw, holds = self._raise(step, self._per_kw, self._errors[0], nothing_kw, usable_kw)
        # What nobody can use by the forecast is shared out too, for where the forecast is wrong.
        spare_kw, _ = self._raise(step, self._harm_per_kw, self._errors[1], needed_kw, fuse_kw)
        is_broken = limits.excess(values, bounds) > _ABOVE * limits.tolerance
        return spare_kw.reshape(2, -1), holds and not is_broken.any()

    def _raise(
        self, step: _EnvelopeStep, per_kw: Array, errors: Array, start_kw: Array, most_kw: Array
    ) -> tuple[Array, bool]:
        """Raise the envelopes equally from `start_kw`, until the power flows agree. It updates `errors`."""
        tolerance, finite_kw = self._limits.tolerance[self._numbers], np.where(most_kw < np.inf, most_kw, start_kw)
        for number in range(_MOST_ROUNDS):
            factors, constants = self._linear(per_kw, step.outlook, finite_kw)
            left = step.room - constants - errors - factors @ start_kw
            shares_kw = start_kw + equal_shares(factors, left, most_kw - start_kw)
            finite_kw = np.where(shares_kw < np.inf, shares_kw, start_kw)
            used, whole = factors @ (finite_kw - start_kw), factors @ finite_kw
            near = np.flatnonzero(left - used <= _NEAR * whole)
            near = near[np.argsort(((left - used) / np.maximum(whole, 1e-12))[near], kind="stable")]
            excess, checked = self._worst_excess(step, finite_kw, near)
            if (excess == np.inf).any() and number < _MOST_ROUNDS - 1 and used.any():
                most_kw = np.where(shares_kw < np.inf, start_kw + 0.6 * (shares_kw - start_kw), most_kw)
                continue
            miss = np.where(excess < np.inf, excess - (used - left), 0)
            is_easing, is_broken = number < _EASING_ROUNDS, excess > _ABOVE * tolerance
            errors += np.where(checked & np.isfinite(miss), miss, miss.clip(0)) if is_easing else 1.5 * miss.clip(0)
            is_wasted = checked & (used > left - _BELOW * tolerance) & (excess < -_BELOW * tolerance)
            if not (is_broken & (used > tolerance)).any() and not (is_easing and is_wasted.any()):
                return shares_kw, not is_broken.any()
        return start_kw, False

    def _linear(self, per_kw: Array, outlook: StepOutlook, envelopes_kw: Array) -> tuple[Array, Array]:
        """Each row's worst rise as `factors @ envelopes_kw + constants`. For a spread member it holds near these."""
        factors, some = np.stack([per_kw[..., 0], -per_kw[..., 0]], axis=1).clip(0), self._spread
        constants = np.zeros(len(factors))
        if len(some):
            slopes, (high_kw, feed_kw) = per_kw[:, some], outlook.reach_kw[:, some]
            both_kw = np.maximum(envelopes_kw.reshape(2, -1)[:, some], 1e-6)
            whole, *without = (
                (slopes * worst_draws(slopes, -feed_kw, high_kw, *(both_kw * kept))).sum(axis=-1)
                for kept in (1, [[0], [1]], [[1], [0]])
            )
            chords = (whole[:, None] - np.stack(without, axis=1)).clip(0) / both_kw
            factors[..., some] = np.where(chords > 1e-6 * np.abs(slopes).max(axis=(1, 2))[:, None, None], chords, 0)
            constants = whole.sum(axis=1) - (factors[..., some] * both_kw).sum(axis=(1, 2))
        return factors.reshape(len(factors), len(envelopes_kw)), constants

    def _worst_excess(self, step: _EnvelopeStep, envelopes_kw: Array, rows: Indices) -> tuple[Array, Mask]:
        """Each row's greatest excess at the corners that are worst for `rows`, and which rows have had their own.

        The excess is infinite for a row whose own corner has no power flow.
        """
        view, outlook, bounds, _, taps = step
        (high_kw, feed_kw), kvar = outlook.reach_kw, outlook.kvar[:, self._reactive_nodes]
        draws_kw = worst_draws(self._harm_per_kw[rows], -feed_kw, high_kw, *envelopes_kw.reshape(2, -1))
        corners = np.hstack(
            [draws_kw.reshape(-1, self._nodes.size), np.where(self._per_kvar[rows] > 0, kvar[0], -kvar[1])]
        )
        alike: dict[bytes, list[int]] = {}
        for place, corner in enumerate(corners.round(6) + 0.0):
            alike.setdefault(corner.tobytes(), []).append(place)
        excess, checked = np.full(len(self._numbers), -np.inf), np.zeros(len(self._numbers), bool)
        nodes, is_straight = np.append(self._nodes, self._reactive_nodes), self._limits.signs[self._numbers] != 0
        ways = np.where(np.arange(len(nodes)) < self._nodes.size, 1, 1j)
        for places in list(alike.values())[:_MOST_CORNERS]:
            kva = outlook.others_kva + view.at_nodes(nodes, corners[places[0]] * ways)
            checked[rows[places]] = True
            # A tap that follows the voltage may or may not have moved.
            held = [view.settle(kva, setpoints={name: {"tap": tap} for name, tap in taps.items()})] if taps else []
            for flow in (*held, view.settle(kva)):
                if not flow.converged:
                    excess[rows[places]] = np.inf
                    continue
                values = view.quantities(flow)[self._quantities]
                faces = is_straight | ((values / self._directions).real > 0.5 * np.abs(values))
                own = self._limits.limited(values, self._numbers) - bounds[self._numbers]
                excess = np.fmax(excess, np.where(faces, own, -np.inf))
        return excess, checked


def _through_voltage(view: NetworkView, linear: Linearisation, quantities: Indices) -> Array:
    """The slopes that loadings have near their limit because a lower voltage needs more current. 0 for the others."""
    grid, buses = view.grid, len(view.grid.elements.buses)
    is_loading = quantities >= grid.phase_count * buses
    slopes = np.zeros((len(quantities), len(linear.nodes)))
    if is_loading.any():
        terminals, branches = np.divmod(quantities[is_loading] - grid.phase_count * buses, len(grid.elements.branches))
        voltages = terminals * grid.phase_count // grid.terminals * buses + np.array(grid.elements.ends)[branches, 1]
        slopes[is_loading] = -grid.limits.max_loading_percent[branches, None] * linear.per_kw[voltages].real
    return slopes
