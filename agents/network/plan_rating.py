"""`max_exchange_kva` in a plan: a circle in active and reactive power (Girbau-Llistuella et al., eq. 37)."""

from collections.abc import Sequence

import numpy as np

from agents.network.plan_reactive import ReactivePower
from agents.optimisation.program import Priority, Program, Rows, Solution
from agents.optimisation.terms import Terms
from agents.planning.draws import Draws
from agents.planning.window import Window
from cosim.clock import Array, Mask
from cosim.grid import Phasors, Section

_PRECISION_KVA = 4e-4
_LATER_PRECISION = 1e-3
"""A share of the limit, for steps that a later plan will replace."""
_FAN = np.linspace(-1, 1, 9)[:, None]
_FIRST_SPREAD_RAD = 0.8
_TOO_HIGH = "no plan holds max_exchange_kva; the best one exceeds it by {} kVA"


class Rating:
    """The circle enters the program once a solution leaves it, as tangents, which are added where solutions lie."""

    def __init__(
        self, program: Program, window: Window, section: Section, draws: Sequence[Draws], reactive: ReactivePower
    ) -> None:
        self._program, self._window, self._draws, self._reactive = program, window, draws, reactive
        self._limit_kva = window.seen.site.scenario.grid.exchange_limit_kw("max_exchange_kva", window.edges)
        is_applied = np.arange(len(window.hours)) < window.applied
        self._precision_kva = np.maximum(_PRECISION_KVA, _LATER_PRECISION * self._limit_kva * ~is_applied)
        self._own_kw = window.own_kw(section) + np.zeros(len(window.hours))
        self._circles: dict[int, _Circle] = {}

    def hold(self, solution: Solution, sign: int, flow_kva: Phasors | None = None) -> bool:
        """True if it has changed the program. Pumps run, with a negative `sign` rest, and with 0 draw their mean.

        `flow_kva` is the exchange in the AC power flow, and NaN in a step that has none.
        """
        drawn_kva = sum(self._kva(each, solution, sign).sum(axis=0) for each in self._draws)
        kva = np.asarray(drawn_kva + self._own_kw, complex)
        if flow_kva is not None:
            # An export counts without the losses, or it would pay to burn a surplus in the lines.
            with_losses = np.where(flow_kva.real > -kva.real, flow_kva, kva.real + 1j * flow_kva.imag)
            kva = np.where(np.isnan(flow_kva), kva, with_losses)
        if sign not in self._circles:
            if not (np.abs(kva) > self._limit_kva + self._precision_kva).any():
                return False
            self._circles[sign] = _Circle(self._program, self._window, self._limit_kva, *self._powers(sign))
        return self._circles[sign].close_in(solution, kva, kva - drawn_kva, self._precision_kva, self._reactive.is_free)

    def _kva(self, draws: Draws, solution: Solution, sign: int) -> Phasors:
        p_kw = draws.extreme_kw(solution, sign) if sign else solution.values(draws.power_kw)
        return self._reactive.kva(draws, p_kw, solution)

    def _powers(self, sign: int) -> tuple[Terms, Terms]:
        p_kw = q_kvar = Terms(np.zeros(len(self._limit_kva)))
        for each in self._draws:
            power_kw = each.power_kw + sign * each.swing_kw(sign) if each.pulse_s and sign else each.power_kw
            p_kw = p_kw + power_kw.sum()
            q_kvar = q_kvar + self._reactive.weighted(each, power_kw, np.full((1, 1), 1j)).sum()
        return p_kw, q_kvar


class _Circle:
    def __init__(self, program: Program, window: Window, limit_kva: Array, drawn_kw: Terms, drawn_kvar: Terms) -> None:
        self._program, self._limit_kva, shape = program, limit_kva, limit_kva.shape
        self._p_kw, self._q_kvar = program.variables(shape, -np.inf), program.variables(shape, -np.inf)
        self._sums: list[Rows] = [
            program.require(self._p_kw - drawn_kw == 0),
            program.require(self._q_kvar - drawn_kvar == 0),
        ]
        self._beside_kva = np.zeros(shape, complex)
        """What the network adds to the devices' draw."""
        self._excess_kva = program.slack(Priority.LIMIT, shape, window.hours)
        program.tell_of(self._excess_kva[: window.applied], _TOO_HIGH)
        self._spread_rad = np.full(shape, _FIRST_SPREAD_RAD)

    def close_in(
        self, solution: Solution, kva: Phasors, beside_kva: Phasors, precision_kva: Array, turns: bool
    ) -> bool:
        """`turns` says that the plan sets reactive power, so that a solution may lie anywhere on the circle."""
        is_new = not solution.knows(self._excess_kva)
        beyond_kva = np.abs(kva) - self._limit_kva - (0 if is_new else solution.values(self._excess_kva))
        stated_kva = np.abs(kva - beside_kva + self._beside_kva)
        was_wrong = (stated_kva > self._limit_kva - precision_kva) & (stated_kva - np.abs(kva) > precision_kva)
        if not ((outside := beyond_kva > precision_kva) | was_wrong).any():
            return False
        self._beside_kva = beside_kva
        for rows, beside in zip(self._sums, (beside_kva.real, beside_kva.imag), strict=True):
            self._program.move(rows, beside, beside)
        # All steps get the first ones, so that no load hops to the next.
        where, active_kw = outside | is_new, np.sqrt(np.maximum(self._limit_kva**2 - kva.imag**2, 0))
        self._add_tangents(np.angle(np.array([kva, active_kw + 1j * kva.imag, 1j * kva.imag - active_kw])), where)
        if turns or is_new:
            self._add_tangents(np.angle(kva) + _FAN * self._spread_rad, where)
            self._spread_rad = np.where(where, self._spread_rad / 4, self._spread_rad)
        return True

    def _add_tangents(self, angles_rad: Array, where: Mask) -> None:
        outwards_kva = self._p_kw * np.cos(angles_rad).round(12) + self._q_kvar * np.sin(angles_rad).round(12)
        self._program.require(outwards_kva - self._excess_kva <= self._limit_kva, where)
