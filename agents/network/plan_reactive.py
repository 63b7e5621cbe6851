"""Reactive power in a plan: what goes with a device's active power, and what inverters can add within their rating."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from agents.optimisation.program import Program, Solution
from agents.optimisation.terms import Terms
from agents.planning.block import registered
from agents.planning.draws import Draws
from agents.planning.window import DeviceView, Window
from cosim.clock import Array, Indices
from cosim.grid import Phasors
from cosim.model import Model

_FIRST_TANGENTS = np.exp(2j * np.pi * np.arange(16) / 16)[:, None, None]
_PRECISION = 2e-4


class ReactivePower:
    """The reactive power of the devices in one section of a plan.

    An inverter's becomes a variable only once a limit needs it. It is not sent: an optimal power flow sets it.
    Slopes are by node, as `Linearisation.gradient` gives them.

    Args:
        commanded: The devices whose reactive power the planner will set, where they take such a setpoint.
    """

    def __init__(self, program: Program, window: Window, draws: Sequence[Draws], commanded: Collection[str]) -> None:
        self._program, self._window = program, window
        self._inverter_kva: dict[Draws, Array] = {}
        self._kvar_per_kw: dict[Draws, Array] = {}
        self._fixed_kvar: dict[Draws, Array] = {}
        self._q_kvar: dict[Draws, Terms] = {}
        self.on_curves: dict[Draws, list[int]] = {}
        """The members of each batch whose inverter curves will act."""
        nodes = []
        for each in draws:
            devices = each.batch.group.devices
            rated_kva = np.array([[d.traits.controlled_kva * (d.name in commanded)] for d in devices], dtype=float)
            ratio = self._kvar_per_kw[each] = np.array([[d.traits.kvar_per_kw] for d in devices]) * (rated_kva == 0)
            fixed_kvar = np.zeros((len(devices), 1))
            if each.batch.derived(_any_has_series):
                fixed_kvar = np.array([reactive_kvar(DeviceView(d.name, d.model, window), 0) for d in devices])
            self._fixed_kvar[each] = fixed_kvar = fixed_kvar * (rated_kva == 0)
            self.on_curves[each] = [
                i for i, d in enumerate(devices) if d.traits.follows_voltage and not rated_kva[i, 0]
            ]
            nodes.append(each.batch.nodes[(abs(ratio) + abs(fixed_kvar) + rated_kva).any(axis=1)])
            if rated_kva.any():
                self._inverter_kva[each] = rated_kva
        self.is_free = bool(self._inverter_kva)
        """The plan decides some of it."""
        self.nodes = np.unique(np.concatenate(nodes))
        """Those with any reactive power."""

    def kva(self, draws: Draws, p_kw: Array, solution: Solution) -> Phasors:
        """The active power `p_kw` of a batch, with the reactive power that it has in the solution."""
        is_known = draws in self._q_kvar and solution.knows(self._q_kvar[draws])
        q_kvar = p_kw * self._kvar_per_kw[draws] + self._fixed_kvar[draws]
        return p_kw + 1j * (q_kvar + (solution.values(self._q_kvar[draws]) if is_known else 0))

    def of_decisions(self, per_kva: Phasors) -> Array:
        """From rows of slopes by node to those by each active and reactive power that the plan decides."""
        flexible = [(per_kva[:, d.batch.nodes], ratio) for d, ratio in self._kvar_per_kw.items() if d.batch.flexible]
        reactive = [per_kva[:, each.batch.nodes[kva[:, 0] > 0]].imag for each, kva in self._inverter_kva.items()]
        return np.hstack([slopes.real + slopes.imag * ratio.T for slopes, ratio in flexible] + reactive)

    def without_inverters(self, per_kva: Phasors) -> Phasors:
        """Slopes for a constraint that must not count on them: the optimal power flow only uses them in a breach."""
        per_kva = per_kva.copy()
        for each, kva in self._inverter_kva.items():
            per_kva.imag[each.batch.nodes[kva[:, 0] > 0]] = 0
        return per_kva

    def weighted(self, draws: Draws, power_kw: Terms, per_kva: Phasors, members: Indices) -> Terms:
        """The sum over some members of a batch of their active and reactive power, times each one's slopes."""
        per_kw, per_kvar = per_kva.real[members, None], per_kva.imag[members, None]
        weighted = power_kw[members] * (per_kw + per_kvar * self._kvar_per_kw[draws][members])
        if draws in self._inverter_kva:
            weighted += self._of_inverters(draws)[members] * per_kvar
        return (weighted + self._fixed_kvar[draws][members] * per_kvar).sum()

    def hold_ratings(self, solution: Solution) -> bool:
        """Add a tangent to an inverter's circle where a step that is carried out lies outside it. True if it has."""
        changed = False
        for draws, q_kvar in self._q_kvar.items():
            kva = solution.values(draws.power_kw) + 1j * solution.values(q_kvar)
            outside = (np.abs(kva) > self._inverter_kva[draws] * (1 + _PRECISION)) & (self._inverter_kva[draws] > 0)
            outside[:, self._window.applied :] = False
            if outside.any():
                self._add_tangents(draws, np.exp(1j * np.angle(kva)), outside)
                changed = True
        return changed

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


def reactive_kvar(device: DeviceView[Any], p_kw: Array | float) -> Array:
    """In each step, the reactive power that goes with a device's planned power `p_kw`, if nobody sets it."""
    traits = device.window.scenario.devices[device.name].traits
    q_kvar = np.zeros(len(device.window.hours)) + p_kw * traits.kvar_per_kw
    if series := _reactive_series(device.model):
        by_ratio_kvar = traits.kvar_per_kw * device.forecast("demand_kw") if traits.follows == "demand_kw" else 0
        q_kvar += device.forecast(series) - by_ratio_kvar
    return q_kvar


def _reactive_series(model: Model) -> str | None:
    series = registered(model).reactive_series
    return series if series and any(getattr(model, series).bounds()) else None


def _any_has_series(models: Sequence[Model]) -> bool:
    return any(map(_reactive_series, models))
