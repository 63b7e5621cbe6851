"""Voltages and loadings in a plan: linear limits that are fed back from the AC power flow until the two agree."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from agents.network.plan_power_flows import Forming, LimitMargins, PlannedPowerFlows, Slopes, along
from agents.network.plan_rating import Rating
from agents.network.plan_reactive import ReactivePower
from agents.network.plan_volt_watt import curves_of
from agents.optimisation.program import Priority, Rows, Solution, Stage
from agents.optimisation.terms import Terms
from agents.planning.dispatch import Dispatch
from cosim.clock import Array, Mask
from cosim.grid import Phasors, Section
from cosim.scenario.scenario import Device
from models.tap_changer import TapChanger

_LATER_TOLERANCE = 10
"""In units of excess, for steps that a later plan will replace. Those that are carried out, and the next, have 1."""
_MOST_NEW_IN_A_STEP = 20
_NO_SAY = 1e-3
_NOISE = 1e-4
"""A slope below this share of the steepest is left out of a row, as that of a node on another feeder."""
_PARALLEL = 0.02
_MOST_TURN_RAD = 0.05
_NEAR_THE_LIMIT = 0.7


@dataclass
class _Cut:
    """One quantity's limit in all steps, scaled to kW at the node that acts on it most."""

    slopes: Slopes
    quantity: int
    scale: float
    per_kva: Phasors
    levers: Array
    """The slopes of the powers that the plan can move."""
    rows: Rows
    high_kw: Array


@dataclass
class _PumpCase:
    """The draws while all pumps run, or while all rest, and their power flows. Arrays have a row for each step."""

    sign: int
    planned_kva: Phasors
    kva: Phasors
    """As planned, or less where that has no power flow."""
    by_curves_kva: Phasors
    """What the inverters' curves add to that."""
    quantities: Array
    forming: list[Forming]
    cuts: list[_Cut]


def hold_network_limits(
    dispatch: Dispatch,
    margins: LimitMargins | None,
    inverter_kva: Callable[[Device], float] = lambda device: 0,
    moves_taps: bool = False,
) -> None:
    """Without `margins` only `max_import_kw` and `max_exchange_kva` are held, to which the network adds its losses.

    `inverter_kva` is the rating of a device whose reactive power the planner will set. With `moves_taps` it
    counts on its tap changers too.
    """
    grid = dispatch.window.seen.site.scenario.grid
    has_rating = grid.max_exchange_kva is not None
    for section in dispatch.roster.sections:
        is_limited = margins is not None or (section.connected and (has_rating or grid.max_import_kw is not None))
        if not (is_limited and any(each.batch.flexible for each in dispatch.draws_in(section))):
            continue
        if len(section.nodes) > 1:
            flows, site = dispatch.roster.power_flows(section, margins), dispatch.window.seen.site
            if moves_taps:
                flows.tap_changers = [n for n in site.reach if isinstance(site.scenario.devices[n].model, TapChanger)]
            _Limits(dispatch, flows, inverter_kva)
        elif section.connected and has_rating:
            _hold_rating_of_one_bus(dispatch, section, inverter_kva)


def _hold_rating_of_one_bus(dispatch: Dispatch, section: Section, inverter_kva: Callable[[Device], float]) -> None:
    """It takes no power flow. A pulse counts where the grid's step would show it."""
    program, window, draws = dispatch.program, dispatch.window, dispatch.draws_in(section)
    reactive = ReactivePower(program, window, draws, inverter_kva)
    rating = Rating(program, window, section, draws, reactive)
    shows_pulses = any(each.pulse_s and window.seen.site.scenario.grid_step % each.pulse_s for each in draws)

    def check(solution: Solution) -> bool:
        changed = reactive.hold_ratings(solution)
        for sign in (1, -1) if shows_pulses else (0,):
            changed |= rating.hold(solution, sign)
        return changed

    program.refine(check, Stage.RELAXED)


class _Limits:
    """A limit enters the program once a solution breaks it, and then for every step, so that no load hops to the next.

    Its slope stays. Each round moves its bound to what the power flow gives at the solution.
    """

    def __init__(self, dispatch: Dispatch, flows: PlannedPowerFlows, inverter_kva: Callable[[Device], float]) -> None:
        self._program, self._window, self._flows = dispatch.program, dispatch.window, flows
        self._draws = dispatch.draws_in(flows.section)
        self._reactive = ReactivePower(self._program, self._window, self._draws, inverter_kva)
        self._unserved_kw = next((i.unserved_kw for section, i in dispatch.islands if section is flows.section), None)
        self._limits, self._slopes = flows.limits(self._window.edges), list[Slopes]()
        steps, nodes = len(self._limits), self._window.seen.site.scenario.grid.node_count
        self._tolerance = np.where(np.arange(steps) <= self._window.applied, 1, _LATER_TOLERANCE)
        unknown, quantities = np.full((steps, nodes), np.nan, complex), np.full(self._limits.shape, np.nan)
        self._cases = [
            _PumpCase(sign, unknown, unknown.copy(), np.zeros_like(unknown), quantities.copy(), [()] * steps, [])
            for sign in ((1, -1) if any(each.pulse_s for each in self._draws) else (1,))
        ]
        self._upstream_pu, self._on_curves = self._window.upstream_pu(), dict[str, Phasors]()
        regulates = self._window.seen.site.scenario.grid.regulates
        self._with_curves = {
            each: [i for i, d in enumerate(each.batch.group.devices) if regulates(d.model) and not inverter_kva(d)]
            for each in self._draws
            if each.batch.models[0].role != "none"
        }
        """The inverters whose curves will act, since the planner does not set their reactive power."""
        self._volt_watt = list(curves_of(self._program, self._window.hours, self._draws))
        self._rating: Rating | None = None
        if flows.section.connected and self._window.seen.site.scenario.grid.max_exchange_kva is not None:
            self._rating = Rating(self._program, self._window, flows.section, self._draws, self._reactive)
        self._program.refine(self._check, Stage.RELAXED)
        self._program.refine(self._warn_of_curves, Stage.FINE)

    def _check(self, solution: Solution) -> bool:
        changed = self._reactive.hold_ratings(solution)
        for case in self._cases:
            self._solve_flows(case, solution)
            if self._rating:
                as_planned = np.abs(case.kva - case.planned_kva).max(1) < 1e-6
                exchange_kva = np.where(as_planned, self._flows.exchange_kva(case.quantities), np.nan)
                changed |= self._rating.hold(solution, case.sign, exchange_kva)
            excess = case.quantities - self._limits
            unheld = excess > self._tolerance[:, None]
            for cut in case.cuts:
                changed |= self._correct(case, cut)
                unheld[:, cut.quantity] &= ~self._fits(case, cut.slopes, cut.quantity)
            for k in sorted(np.flatnonzero(unheld.any(1)), key=lambda k: -np.nanmax(excess[k])):
                for quantity in np.argsort(np.where(unheld[k], -excess[k], np.inf))[:_MOST_NEW_IN_A_STEP]:
                    if unheld[k, quantity] and (new := self._new_cut(case, int(k), quantity)):
                        changed = True
                        unheld[:, quantity] &= ~self._fits(case, new.slopes, quantity)
        return self._hold_curves(self._cases[-1], solution) or changed

    def _hold_curves(self, case: _PumpCase, solution: Solution) -> bool:
        changed, kva = False, (case.kva, case.kva + case.by_curves_kva)
        for curve in (each for each in self._volt_watt if each.can_be_held):
            vm_pu = self._flows.voltage_at(curve.device, case.quantities.T)
            slopes, weighted = partial(self._voltage_slopes, case, curve.device), partial(self._weighted, case.sign)
            changed |= curve.hold(solution, vm_pu, kva, self._tolerance, slopes, weighted)
        return changed

    def _warn_of_curves(self, solution: Solution) -> bool:
        quantities = self._cases[-1].quantities[: self._window.applied].T
        for curve in (each for each in self._volt_watt if not each.can_be_held):
            if kw := curve.withheld_kw(solution, self._flows.voltage_at(curve.device, quantities)):
                text = f"its plan counts on {kw:.3g} kW that the volt_watt curve of {curve.device.name} will withhold"
                self._window.seen.warn(f"{text}; it plans with a curve under `control: adjust` without `min_kw`", kw)
        return False

    def _voltage_slopes(self, case: _PumpCase, device: Device, k: int) -> Phasors:
        slopes = next((s for s in self._slopes if s.forming == case.forming[k]), None) or self._new_slopes(case, k)
        per_kva = np.zeros(case.kva.shape[1], complex)
        per_kva[slopes.nodes] = self._flows.voltage_at(device, slopes.per_kva)
        per_kva[np.abs(per_kva) < _NOISE * np.abs(per_kva).max()] = 0
        return self._reactive.without_inverters(per_kva)

    def _new_slopes(self, case: _PumpCase, k: int) -> Slopes:
        self._turn_to(k)
        nodes = np.unique(np.concatenate([each.batch.nodes for each in self._draws]))
        self._slopes.append(self._flows.slopes(case.kva[k], case.forming[k], nodes, self._reactive.nodes))
        return self._slopes[-1]

    def _solve_flows(self, case: _PumpCase, solution: Solution) -> None:
        """Only for the steps that have changed. A step that sheds load has none: the plan does not say where."""
        kva = np.zeros(case.kva.shape[::-1], complex)
        for each in self._draws:
            drawn_kva = self._reactive.kva(each, each.extreme_kw(solution, case.sign), solution)
            np.add.at(kva, each.batch.nodes, drawn_kva)
            self._on_curves |= {each.batch.names[i]: drawn_kva[i] for i in self._with_curves.get(each, ())}
        kva, forming, wanted = kva.T, self._forming(solution), self._window.foreseen.copy()
        if self._unserved_kw is not None:
            wanted &= solution.values(self._unserved_kw) < 1e-6
        if not self._rating and np.isinf(self._limits[:, :-2]).all():
            drawn_kw = kva.real.sum(1) + self._window.own_kw(self._flows.section)
            wanted &= drawn_kw > _NEAR_THE_LIMIT * self._flows.import_limit_kw(self._window.edges)
        case.quantities[~wanted] = np.nan
        moved = ~(np.abs(kva - case.planned_kva).max(1) < 1e-7) | np.isnan(case.quantities).all(1)
        for k in np.flatnonzero(wanted).tolist():
            if moved[k] or forming[k] != case.forming[k]:
                self._turn_to(k)
                case.kva[k], case.quantities[k] = self._flows.nearest_solved(kva[k], forming[k])
                case.by_curves_kva[k] = self._flows.by_curves_kva()
        case.kva[~wanted], case.planned_kva, case.forming = kva[~wanted], kva, forming

    def _turn_to(self, k: int) -> None:
        on_curves = {name: kva[k] for name, kva in self._on_curves.items()}
        self._flows.turn_to(self._window.seen, self._window.span(k), self._upstream_pu[k], on_curves)

    def _forming(self, solution: Solution) -> list[Forming]:
        steps = range(len(self._limits))
        if self._flows.section.connected:
            return [() for _ in steps]
        units = []
        for each in self._draws:
            running = each.schedules.running
            on = np.ones(each.power_kw.shape) if running is None else solution.values(each.on_all_steps(running, 1))
            for node, model, row in zip(each.batch.nodes.tolist(), each.batch.models, on > 1e-6, strict=True):
                if (share := (traits := model.declare_traits()).droop_share) and not traits.is_mobile:
                    units.append(((node, share), row))
        return [tuple(unit for unit, on in units if on[k]) for k in steps]

    def _fits(self, case: _PumpCase, slopes: Slopes, quantity: int) -> Mask:
        """The steps whose power flow these slopes describe."""
        predicted, true = slopes.predicted(case.kva, quantity), case.quantities[:, quantity]
        allowed = np.maximum(0.5 * np.abs(true), self._flows.reach[quantity])
        fits = np.abs(predicted - true) <= allowed
        if self._reactive.is_free and np.isfinite(self._flows.reach[quantity]):
            # A loading is a circle in active and reactive power, and each tangent holds only near its own point.
            fits &= np.abs(slopes.across(case.kva, quantity)) <= _MOST_TURN_RAD * np.abs(true)
        return fits & [forming == slopes.forming for forming in case.forming]

    def _correct(self, case: _PumpCase, cut: _Cut) -> bool:
        """True if the row was wrong in a step in which that matters."""
        true = case.quantities[:, cut.quantity] - self._limits[:, cut.quantity]
        fits, value_kw = self._fits(case, cut.slopes, cut.quantity), along(cut.per_kva, case.kva)
        stated = (value_kw - cut.high_kw) * cut.scale
        wrong = fits & (np.abs(true - stated) > self._tolerance) & (np.fmax(true, stated) > -self._tolerance)
        foreign = np.array([forming != cut.slopes.forming for forming in case.forming])
        cut.high_kw = np.where(fits, value_kw - true / cut.scale, np.where(foreign, np.inf, cut.high_kw))
        self._program.move(cut.rows, high=cut.high_kw)
        return bool(wrong.any() or (foreign & (stated > -self._tolerance)).any())

    def _new_cut(self, case: _PumpCase, k: int, quantity: int) -> _Cut | None:
        """None if the plan has no say in it, or a limit with the same slope is further exceeded."""
        slopes = next((s for s in self._slopes if self._fits(case, s, quantity)[k]), None) or self._new_slopes(case, k)
        per_kva = slopes.of(quantity, case.kva.shape[1])
        scale = float(np.abs(levers := self._reactive.levers(per_kva)).max())
        if scale <= max(_NO_SAY * np.abs(per_kva).max(), 1e-9):
            return None
        per_kva, levers = per_kva / scale, levers / scale
        per_kva[np.abs(per_kva) < _NOISE] = 0
        pulses = sum(per_kva[each.batch.nodes].real.sum() for each in self._draws if each.pulse_s)
        excess_kw = (case.quantities[k, quantity] - self._limits[k, quantity]) / scale
        if (pulses < 0) != (case.sign < 0) or any(
            np.abs(cut.levers - levers).max() < _PARALLEL
            and along(cut.per_kva, case.kva[k]) - cut.high_kw[k] >= excess_kw - 1e-6
            for cut in case.cuts
        ):
            return None
        high_kw = (self._limits[:, quantity] - slopes.at_zero[quantity]) / scale
        case.cuts.append(cut := _Cut(slopes, quantity, scale, per_kva, levers, self._rows(case.sign, per_kva), high_kw))
        self._correct(case, cut)
        return cut

    def _rows(self, sign: int, per_kva: Phasors) -> Rows:
        excess_kw = self._program.slack(Priority.LIMIT, (len(self._limits),), self._window.hours)
        return self._program.require_rarely_binding(self._weighted(sign, per_kva) - excess_kw <= 0)

    def _weighted(self, sign: int, per_kva: Phasors) -> Terms:
        weighted_kw = Terms(np.zeros(len(self._limits)))
        for each in self._draws:
            power_kw = each.power_kw + sign * each.swing_kw(sign) if each.pulse_s else each.power_kw
            if len(acting := np.flatnonzero(slopes := per_kva[each.batch.nodes])):
                weighted_kw += self._reactive.weighted(each, power_kw, slopes[:, None])[acting].sum()
        return weighted_kw
