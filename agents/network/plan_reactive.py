"""Reactive power in a plan: what goes with a load's active power, and what inverters can add within their rating."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from agents.optimisation.program import Program, Solution
from agents.optimisation.terms import Terms
from agents.planning.draws import Draws
from agents.planning.window import DeviceView, Window
from cosim.clock import Array
from cosim.grid import Phasors
from cosim.model import Model
from cosim.scenario.scenario import Device
from models.load import Load, kvar_per_kw
from models.renewable import Renewable
from models.scheduled_store import ScheduledStore

_FIRST_TANGENTS = np.exp(2j * np.pi * np.arange(16) / 16)[:, None, None]
_PRECISION = 2e-4
_SERIES = {Load: "demand_kvar", Renewable: "reactive_kvar", ScheduledStore: "schedule_kvar"}


class ReactivePower:
    """An inverter's becomes a variable only once a limit needs it. It is not sent: an optimal power flow sets it."""

    def __init__(
        self, program: Program, window: Window, draws: Sequence[Draws], inverter_kva: Callable[[Device], float]
    ) -> None:
        self._program, self._window = program, window
        ratings = {each: np.array([[inverter_kva(device)] for device in each.batch.group.devices]) for each in draws}
        self._inverter_kva = {each: kva for each, kva in ratings.items() if kva.any()}
        self._kvar_per_kw = {each: each.batch.derived(_kvar_per_kw) * (kva == 0) for each, kva in ratings.items()}
        self._fixed_kvar = {each: _fixed_kvar(each, window) * (kva == 0) for each, kva in ratings.items()}
        self.is_free = bool(self._inverter_kva)
        self._q_kvar: dict[Draws, Terms] = {}
        having = (
            each.batch.nodes[(abs(self._kvar_per_kw[each]) + abs(self._fixed_kvar[each]) + kva).any(axis=1)]
            for each, kva in ratings.items()
        )
        self.nodes = np.unique(np.concatenate(list(having)))
        """Those with any reactive power."""

    def kva(self, draws: Draws, p_kw: Array, solution: Solution) -> Phasors:
        is_known = draws in self._q_kvar and solution.knows(self._q_kvar[draws])
        q_kvar = p_kw * self._kvar_per_kw[draws] + self._fixed_kvar[draws]
        return p_kw + 1j * (q_kvar + (solution.values(self._q_kvar[draws]) if is_known else 0))

    def levers(self, per_kva: Phasors) -> Array:
        """From slopes at the nodes to those of each power that the plan can move."""
        active = [
            self._per_kw(each, per_kva[each.batch.nodes, None])[:, 0]
            for each in self._kvar_per_kw
            if each.batch.flexible
        ]
        reactive = [per_kva[each.batch.nodes].imag[kva[:, 0] > 0] for each, kva in self._inverter_kva.items()]
        return np.concatenate(active + reactive)

    def without_inverters(self, per_kva: Phasors) -> Phasors:
        """Slopes for a row that must not count on them: the optimal power flow only uses them against a breach."""
        per_kva = per_kva.copy()
        for each, kva in self._inverter_kva.items():
            per_kva.imag[each.batch.nodes[kva[:, 0] > 0]] = 0
        return per_kva

    def weighted(self, draws: Draws, power_kw: Terms, per_kva: Phasors) -> Terms:
        """Each device's active and reactive power, times its slopes."""
        weighted = power_kw * self._per_kw(draws, per_kva) + self._fixed_kvar[draws] * per_kva.imag
        return weighted + self._of_inverters(draws) * per_kva.imag if draws in self._inverter_kva else weighted

    def hold_ratings(self, solution: Solution) -> bool:
        """Add a tangent to the circle wherever a step that is carried out lies outside it."""
        changed = False
        for draws, q_kvar in self._q_kvar.items():
            kva = solution.values(draws.power_kw) + 1j * solution.values(q_kvar)
            outside = (np.abs(kva) > self._inverter_kva[draws] * (1 + _PRECISION)) & (self._inverter_kva[draws] > 0)
            outside[:, self._window.applied :] = False
            if outside.any():
                self._add_tangents(draws, np.exp(1j * np.angle(kva)), outside)
                changed = True
        return changed

    def _per_kw(self, draws: Draws, per_kva: Phasors) -> Array:
        return per_kva.real + per_kva.imag * self._kvar_per_kw[draws]

    def _of_inverters(self, draws: Draws) -> Terms:
        if draws not in self._q_kvar:
            rated_kva = self._inverter_kva[draws]
            both_ways = self._program.variables((2, *draws.power_kw.shape), 0, rated_kva, rated_kva > 0)
            self._program.avoid(0.05, both_ways, self._window.hours)
            self._q_kvar[draws] = both_ways[0] - both_ways[1]
            self._add_tangents(draws, _FIRST_TANGENTS, rated_kva > 0)
        return self._q_kvar[draws]

    def _add_tangents(self, draws: Draws, directions: Phasors, where: np.ndarray) -> None:
        outwards_kva = draws.power_kw * directions.real.round(12) + self._q_kvar[draws] * directions.imag.round(12)
        self._program.require_rarely_binding(outwards_kva <= self._inverter_kva[draws], where)


def reactive_kvar(device: DeviceView[Any], p_kw: Array) -> Array:
    """What goes with a device's planned power, if nobody sets it."""
    return p_kw * kvar_per_kw(device.model) + _beside_the_ratio_kvar(device)


def _fixed_kvar(draws: Draws, window: Window) -> Array:
    batch = draws.batch
    if not batch.derived(_any_has_series):
        return np.zeros((len(batch.names), 1))
    views = (DeviceView(name, model, window) for name, model in zip(batch.names, batch.models, strict=True))
    return np.array([_beside_the_ratio_kvar(view) for view in views])


def _beside_the_ratio_kvar(device: DeviceView[Any]) -> Array:
    """Of a device with a series of reactive power: what `kvar_per_kw` leaves of that."""
    if (series := _series_of(device.model)) is None:
        return np.zeros(len(device.window.hours))
    by_ratio_kvar = kvar_per_kw(device.model) * device.forecast("demand_kw") if series == "demand_kvar" else 0
    return device.forecast(series) - by_ratio_kvar


def _series_of(model: Model) -> str | None:
    series = next((series for kind, series in _SERIES.items() if isinstance(model, kind)), None)
    return series if series and any(getattr(model, series).bounds()) else None


def _any_has_series(models: Sequence[Model]) -> bool:
    return any(map(_series_of, models))


def _kvar_per_kw(models: Sequence[Model]) -> Array:
    return np.array([[kvar_per_kw(model)] for model in models])
