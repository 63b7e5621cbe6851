"""The AC power flow of each step of a plan, in one section of the network."""

from collections.abc import Sequence

import numpy as np

from agents.network.limits import HeldLimits
from agents.network.plan_reactive import ReactivePower
from agents.network.taps import best_taps
from agents.optimisation.program import Solution
from agents.optimisation.terms import Terms
from agents.planning.dispatch import Dispatch
from cosim.clock import Mask
from cosim.grid import Flow, Phasors, Section
from cosim.sensing.network_view import EXCHANGE, Forming, Linearisation, NetworkView

_MOST_HALVINGS = 20
_TAP_ROOM_PU = 0.02
_NEAR_THE_LIMIT = 0.7


class PlannedPowerFlows:
    """The draws of a solution and their power flows. Arrays have a row for each step.

    Args:
        sign: 1 while all pumps run, -1 while all rest, and 0 for their mean.
        tap_changers: Those that the planner will move.
    """

    def __init__(
        self,
        dispatch: Dispatch,
        section: Section,
        limits: HeldLimits,
        reactive: ReactivePower,
        sign: int,
        tap_changers: Sequence[str],
    ) -> None:
        self.sign = sign
        self._window, self._section, self._draws = dispatch.window, section, dispatch.draws_in(section)
        self._limits, self._reactive, self._tap_changers = limits, reactive, tap_changers
        self._unserved_kw = next((i.unserved_kw for each, i in dispatch.islands if each is section), None)
        self._upstream_pu = self._window.upstream_pu()
        view, steps = self._window.inputs.network(), len(self._window.hours)
        self.kva = np.full((steps, view.grid.node_count), np.nan, complex)
        """At each node: as planned, or less where that has no power flow."""
        self.by_curves_kva = np.zeros_like(self.kva)
        """What the inverters' curves add to that."""
        self.quantities = np.full((steps, len(view.rows) + 2), np.nan, complex)
        """Those of the view. NaN in a step without a power flow, but for the exchange, which is then the draws' sum."""
        self.forming: list[Forming] = [()] * steps
        self._planned_kva, self._is_solved = self.kva.copy(), np.zeros(steps, bool)
        self._on_curves: dict[str, Phasors] = {}
        self._slopes: dict[Forming, Linearisation] = {}

    def update(self, solution: Solution) -> None:
        """Solve the steps whose draws have changed."""
        kva = np.zeros(self.kva.shape[::-1], complex)
        for each in self._draws:
            p_kw = each.extreme_kw(solution, self.sign) if self.sign else solution.values(each.power_kw)
            np.add.at(kva, each.batch.nodes, drawn_kva := self._reactive.kva(each, p_kw, solution))
            self._on_curves |= {each.batch.names[i]: drawn_kva[i] for i in self._reactive.on_curves[each]}
        kva, forming = kva.T, self._forming(solution)
        lossless_kva = kva.sum(1) + self._window.own_kw(self._section)
        wanted = self._wanted(solution, lossless_kva)
        is_same = (np.abs(kva - self._planned_kva).max(1) < 1e-7) & self._is_solved
        before, self.forming, self._planned_kva, self._is_solved = self.forming, forming, kva, wanted
        for k in np.flatnonzero(wanted).tolist():
            if not is_same[k] or forming[k] != before[k]:
                view, flow, self.kva[k] = self._settle(k)
                self.quantities[k], self.by_curves_kva[k] = view.quantities(flow), view.added_by_curves(self._on_curves)
        self.kva[~wanted], self.quantities[~wanted] = kva[~wanted], np.nan
        self.quantities[~wanted, EXCHANGE:] = lossless_kva[~wanted, None]

    def slopes(self, k: int) -> Linearisation:
        """Those of step `k`, or of an earlier asked step in which the same units form the grid."""
        if (forming := self.forming[k]) not in self._slopes:
            view, _, kva = self._settle(k)
            nodes = np.unique(np.concatenate([each.batch.nodes for each in self._draws]))
            kva = kva + view.added_by_curves(self._on_curves)
            self._slopes[forming] = linear = view.linearise(kva, nodes, self._reactive.nodes, forming=forming)
            linear.per_kvar.real[EXCHANGE:] = (
                0  # or reactive power would go to its limit to save a little of the losses
            )
        return self._slopes[forming]

    def weighted(self, per_kva: Phasors) -> Terms:
        """In each step, the sum of the planned draws times these slopes, as `Linearisation.gradient` gives them."""
        weighted_kw = Terms(np.zeros(len(self.kva)))
        for each in self._draws:
            if len(acting := np.flatnonzero(slopes := per_kva[each.batch.nodes])):
                swings = each.pulse_s and self.sign
                power_kw = each.power_kw + self.sign * each.swing_kw(self.sign) if swings else each.power_kw
                weighted_kw += self._reactive.weighted(each, power_kw, slopes, acting)
        return weighted_kw

    def _wanted(self, solution: Solution, lossless_kva: Phasors) -> Mask:
        """The steps that need a power flow. One that sheds load has none, since the plan does not say where."""
        window, limits = self._window, self._limits
        wanted = window.foreseen & (len(self._section.nodes) > 1)
        if self._unserved_kw is not None:
            wanted &= solution.values(self._unserved_kw) < 1e-6
        if limits.is_exchange.all() and limits.signs.all():
            wanted &= lossless_kva.real > _NEAR_THE_LIMIT * limits.bounds(window.edges)[:, 0]
        return wanted

    def _settle(self, k: int) -> tuple[NetworkView, Flow, Phasors]:
        """Of the planned draws, or of the largest part of them by halves that has a power flow. Also gives those."""
        view, kva, forming = self._window.inputs.network(), self._planned_kva[k], self.forming[k]
        view.turn_to(self._window.span(k), self._upstream_pu[k])
        on_curves = {name: each[k] for name, each in self._on_curves.items()}

        def excess_pu(taps: dict[str, dict[str, float]]) -> float:
            return self._limits.voltage_excess_pu(view.settle(kva, on_curves, taps, forming))

        for _ in range(_MOST_HALVINGS):
            taps = best_taps(view, self._tap_changers, excess_pu, -_TAP_ROOM_PU) if self._tap_changers else {}
            flow = view.settle(kva, on_curves, taps, forming)
            if flow.converged:
                break
            kva, on_curves = kva / 2, {name: each / 2 for name, each in on_curves.items()}
        return view, flow, kva

    def _forming(self, solution: Solution) -> list[Forming]:
        units = []
        for each in () if self._section.connected else self._draws:
            running = each.schedules.running
            on = np.ones(each.power_kw.shape) if running is None else solution.values(each.on_all_steps(running, 1))
            for device, row in zip(each.batch.group.devices, on > 1e-6, strict=True):
                if device.traits.forms_grid and not device.traits.is_mobile:
                    units.append(((device.node, device.traits.droop_share), row))
        return [tuple(unit for unit, on in units if on[k]) for k in range(len(self.kva))]


def along(per_kva: Phasors, kva: Phasors) -> np.ndarray:
    """The draws `kva` times the slopes `per_kva`, as `Linearisation.gradient` gives them. Nodes are the last axis."""
    return (kva @ per_kva.conj().T).real
