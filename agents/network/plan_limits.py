"""The network's limits in a plan: linear constraints that the AC power flow corrects until the two agree."""

import numpy as np

from agents.network.limits import HeldLimits, LimitMargins, breaches, distinct
from agents.network.plan_power_flows import PlannedPowerFlows, along
from agents.network.plan_reactive import ReactivePower
from agents.network.plan_volt_watt import VoltWatt
from agents.optimisation.program import Priority, Solution, Stage
from agents.planning.dispatch import Dispatch
from cosim.clock import Array, Mask
from cosim.grid import Phasors, Section
from cosim.sensing.network_view import EXCHANGE, Forming

_LATER_TOLERANCE = 10
"""Steps that a later plan will replace get so many times a limit's tolerance, and a circle `_LATER_SHARE` of it."""
_LATER_SHARE = 1e-3
_MOST_NEW_LIMITS = 200
_NO_INFLUENCE = 1e-3
_NOISE = 1e-4
"""A slope below this share of the steepest is left out of a constraint, as that of a node on another feeder."""
_FAN, _FIRST_SPREAD_RAD = np.linspace(-1, 1, 9)[:, None], 0.8
_RATING_MISSED = "no plan holds max_exchange_kva; the best one exceeds it by {} kVA"


def hold_network_limits(dispatch: Dispatch, margins: LimitMargins | None, corrected_later: bool = False) -> None:
    """Add the network's limits to a dispatch, each once a solution breaks it.

    Args:
        margins: With None, only `max_import_kw` and `max_exchange_kva` are held, to which the network adds its losses.
        corrected_later: An optimal power flow will set the planner's taps and the reactive power of its inverters, so
            the plan counts on those.
    """
    grid = dispatch.window.scenario.grid
    for section in dispatch.roster.sections:
        has_network = len(section.nodes) > 1
        limits_exchange = grid.max_exchange_kva is not None or (has_network and grid.max_import_kw is not None)
        is_limited = (has_network and margins is not None) or (section.connected and limits_exchange)
        is_operators = section.connected and dispatch.window.site.has_operator
        if is_limited and not is_operators and any(each.batch.flexible for each in dispatch.draws_in(section)):
            _SectionLimits(dispatch, section, margins if has_network else None, corrected_later)


class _SectionLimits:
    """Checks each solution with the power flow, and states or corrects the limits that it breaks."""

    def __init__(
        self, dispatch: Dispatch, section: Section, margins: LimitMargins | None, corrected_later: bool
    ) -> None:
        self.program, self.window, draws = dispatch.program, dispatch.window, dispatch.draws_in(section)
        window, view = self.window, self.window.inputs.network()
        self.limits = limits = HeldLimits(view, section, margins)
        self.bounds = limits.bounds(window.edges)
        is_later = (np.arange(len(window.hours)) > window.applied)[:, None]
        later = np.where(limits.signs == 0, _LATER_SHARE * self.bounds, _LATER_TOLERANCE * limits.tolerance)
        self.tolerance = np.maximum(limits.tolerance, np.where(is_later, later, 0))
        commanded = set(window.site.reach) if corrected_later else set()
        self.reactive = ReactivePower(self.program, window, draws, commanded)
        self._is_one_bus, self._is_final = len(section.nodes) == 1, not (corrected_later and section.connected)
        # On one bus only the exchange is limited, whose mean over a step of the grid hides a shorter pulse.
        pulsing = [d for d in draws if d.pulse_s and (not self._is_one_bus or window.scenario.grid_step % d.pulse_s)]
        self._pulse_nodes = [each.batch.nodes for each in pulsing]
        taps = [name for name in view.tap_changers if name in commanded]
        self._stated: dict[PlannedPowerFlows, list[_Limit]] = {
            PlannedPowerFlows(dispatch, section, limits, self.reactive, sign, taps): []
            for sign in ((1, -1) if pulsing else (0,))
        }
        *_, most_fed = self._stated
        self._curves = [] if self._is_one_bus else list(VoltWatt.of_all(self.program, window, draws, most_fed))
        self._accepted: Solution | None = None
        self.program.refine(self._check, Stage.RELAXED)
        self.program.verifications.append(self._verify)

    def _check(self, solution: Solution) -> bool:
        changed = self.reactive.hold_ratings(solution)
        for flows, stated in self._stated.items():
            flows.update(solution)
            excess = self.limits.excess(flows.quantities, self.bounds)
            broken = (excess > self.tolerance) & ~(self._is_one_bus & (self.limits.signs != 0))
            for limit in stated:
                changed |= limit.correct(solution)
                broken[limit.applies, limit.number] = False
            for forming in dict.fromkeys(flows.forming[k] for k in np.flatnonzero(broken.any(1))):
                steps = np.array([each == forming for each in flows.forming])
                changed |= self._add(flows, forming, np.where(broken & steps[:, None], excess, -np.inf), solution)
        for curve in self._curves:
            changed |= curve.hold(solution, self.reactive)
        self._accepted = None if changed else solution
        return changed

    def _add(self, flows: PlannedPowerFlows, forming: Forming, excess: Array, solution: Solution) -> bool:
        """State the limits that have an `excess` in some step. Each is for all steps, or load would hop to the next."""
        limits, known = self.limits, [each for each in self._stated[flows] if each.forming == forming]
        numbers = np.flatnonzero(np.isfinite(excess).any(0))
        linear = flows.slopes(int((excess / limits.tolerance).max(1).argmax()))
        numbers = np.append([each.number for each in known], numbers).astype(int)
        quantities, signs = limits.quantities[numbers], limits.signs[numbers]
        per_kva = np.zeros((len(numbers), 2, flows.kva.shape[1]), complex)
        per_kva[:, 0, linear.nodes] = linear.gradient(quantities)
        per_kva[:, 1, linear.nodes] = linear.gradient(quantities, 1j) * (signs == 0)[:, None]
        slopes = self.reactive.of_decisions(per_kva[:, 0]) + 1j * self.reactive.of_decisions(per_kva[:, 1])
        steepest = np.abs(slopes).max(1)
        by_pulses = sum((per_kva[:, 0, nodes].real.sum(1) for nodes in self._pulse_nodes), 0 * steepest) * signs
        useful = (steepest > np.maximum(_NO_INFLUENCE * np.abs(per_kva).max((1, 2)), 1e-12)) & (
            ((by_pulses < 0) == (flows.sign < 0)) | (signs == 0)
        )
        useful[: len(known)] = True
        worst = np.append([each.excess for each in known], excess.max(0)[numbers[len(known) :]])
        chosen = np.flatnonzero(useful)
        new = chosen[distinct(slopes[chosen], signs[chosen], worst[chosen], len(known), _MOST_NEW_LIMITS)]
        for i in new.tolist():
            self._stated[flows].append(limit := _Limit(self, flows, forming, numbers[i], per_kva[i], steepest[i]))
            limit.correct(solution)
        return bool(len(new))

    def _verify(self, solution: Solution) -> list[tuple[str, float]]:
        """Warnings for the steps that are carried out, if the solver has stopped before the power flow agreed."""
        window, grid, warnings = self.window, self.window.scenario.grid, []
        is_unchecked = self._accepted is None or not np.array_equal(self._accepted.x, solution.x)
        for flows in self._stated if is_unchecked else ():
            flows.update(solution)
            for k in range(window.applied if self._is_final else 0):
                held = np.full(len(flows.quantities[k]), np.nan, complex)
                held[self.limits.quantities] = flows.quantities[k, self.limits.quantities]
                vm_pu, loadings = np.split(np.abs(held[:EXCHANGE]), [np.count_nonzero(grid.limits.is_voltage)])
                loading_percent = np.fmax.reduce(loadings.reshape(grid.terminals, -1))
                for text, excess in breaches(grid, vm_pu, loading_percent, held[EXCHANGE], window.span(k)):
                    warnings.append((f"after its last round with the power flow, its plan misses {text}", excess))
        return warnings + [warning for curve in self._curves for warning in curve.warnings(solution)]


class _Limit:
    """One limit in all steps. Its slopes stay, and each round moves it to what the power flow gives at the solution.

    A loading or an apparent power is a circle, which enters as tangents where solutions lie. Constraints are in kW at
    the device that acts on the limit most.

    Args:
        number: Its position in `HeldLimits`.
        per_kva: The gradients of its quantity's real and imaginary part, by node.
        scale: The steepest slope by a power that the plan decides.
    """

    def __init__(
        self,
        of: _SectionLimits,
        flows: PlannedPowerFlows,
        forming: Forming,
        number: int,
        per_kva: Phasors,
        scale: float,
    ) -> None:
        program, window, sign = of.program, of.window, of.limits.signs[number]
        self.number, self.forming, self.excess = number, forming, -np.inf
        self._of, self._flows, self._scale = of, flows, scale
        self._per_kva = np.where(np.abs(per_kva) < _NOISE * scale, 0, per_kva / scale).round(10)
        self._bound, self._tolerance = of.bounds[:, number] / scale, of.tolerance[:, number] / scale
        self._offset = np.full(len(window.hours), np.nan, complex)
        """What the power flow adds to the slopes times the draws."""
        self._slack = program.slack(Priority.LIMIT, self._bound.shape, window.hours)
        if sign:
            self._rows = [program.require_rarely_binding(flows.weighted(sign * self._per_kva[0]) - self._slack <= 0)]
            return
        self._parts = program.variables((2, len(window.hours)), -np.inf)
        self._rows = [program.require(self._parts[i] - flows.weighted(self._per_kva[i]) == 0) for i in range(2)]
        self._spread_rad = np.full(len(window.hours), _FIRST_SPREAD_RAD)
        if of.limits.is_exchange[number]:
            program.tell_of(self._slack[: window.applied] * scale, _RATING_MISSED)

    @property
    def applies(self) -> Mask:
        """The steps in which the grid is formed as it was for its slopes."""
        return np.array([each == self.forming for each in self._flows.forming])

    def correct(self, solution: Solution) -> bool:
        """True if it was wrong in a step in which that matters."""
        limits, number, flows, applies = self._of.limits, self.number, self._flows, self.applies
        sloped = along(self._per_kva, flows.kva) @ [1, 1j]
        true = np.where(applies, flows.quantities[:, limits.quantities[number]] / self._scale, np.nan)
        true_excess, stated_excess = (limits.limited(z, number) - self._bound for z in (true, sloped + self._offset))
        self.excess = np.fmax.reduce(true_excess, initial=-np.inf) * self._scale
        is_near = np.fmax(true_excess, stated_excess) > -self._tolerance
        is_wrong = is_near & ~(np.abs(true_excess - stated_excess) <= self._tolerance) & ~(applies & np.isnan(true))
        offset = np.where(np.isnan(true), self._offset, true - sloped)
        # A step without a power flow so far is taken to be like the others.
        usual = offset[np.isfinite(offset)].mean() if np.isfinite(offset).any() else np.nan
        self._offset = offset = np.where(applies, np.where(np.isnan(offset), usual, offset), np.nan)
        program, is_stated = self._of.program, np.isfinite(offset)
        if sign := limits.signs[number]:
            program.move(self._rows[0], high=np.where(is_stated, self._bound - sign * offset.real, np.inf))
            return bool(is_wrong.any())
        for rows, part in zip(self._rows, (offset.real, offset.imag), strict=True):
            program.move(rows, np.where(is_stated, part, -np.inf), np.where(is_stated, part, np.inf))
        return self._close_in(solution, sloped + offset) or bool(is_wrong.any())

    def _close_in(self, solution: Solution, value: Phasors) -> bool:
        """Add tangents in the steps whose `value` lies outside the circle, and at first in all."""
        is_new = not solution.knows(self._slack)
        outside = np.abs(value) - self._bound - (0 if is_new else solution.values(self._slack)) > self._tolerance
        if not (where := outside | is_new).any():
            return False
        value = np.nan_to_num(value)
        real = np.sqrt(np.maximum(self._bound**2 - value.imag**2, 0))
        angles_rad = np.angle([value, real + 1j * value.imag, 1j * value.imag - real])
        if is_new or self._of.reactive.is_free:  # then a solution may lie anywhere on the circle
            angles_rad = np.vstack([angles_rad, np.angle(value) + _FAN * self._spread_rad])
            self._spread_rad = np.where(where, self._spread_rad / 4, self._spread_rad)
        outwards = self._parts[0] * np.cos(angles_rad).round(12) + self._parts[1] * np.sin(angles_rad).round(12)
        self._of.program.require_rarely_binding(outwards - self._slack <= self._bound, where)
        return True
