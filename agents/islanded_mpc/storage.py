"""The batteries as the MPC sees them (Gholami and Pisano, eq. 10 to 27), and how far that is from the truth."""

from collections.abc import Mapping, Sequence

import numpy as np

from agents.optimisation.program import Program, Rows, Solution, Stage
from agents.planning.batch import BatchView
from agents.planning.blocks.battery import PlannedStores, schedules_of
from agents.planning.parts.conversion import Converter, LossSegments
from agents.planning.plan import Plan
from agents.planning.schedule import Schedules
from cosim.clock import HOUR, Array
from models.battery import Battery
from models.storage import Conversion, Losses, decay

_SOC_TOLERANCE = 2e-4
_FIRST_SEGMENTS = 4
_LOSSLESS = {"charge_efficiency": 1, "discharge_efficiency": 1, "loss_kw": Losses(), "self_discharge_per_h": 0}


def plan_batteries(program: Program, view: BatchView[Battery], with_losses: bool, segments: int | None) -> Schedules:
    stores, curves = view.batch.derived(_as_planned, with_losses, -(-(segments or _FIRST_SEGMENTS) // 2))
    converter = Converter(program, curves, view.window.in_horizon)
    if with_losses and segments is None and any(model.loss_kw.a for model in view.batch.models):
        Chords(program, view, converter)
    return schedules_of(program, view, stores, converter)


def _as_planned(models: Sequence[Battery], with_losses: bool, segments: int) -> tuple[PlannedStores, LossSegments]:
    models = models if with_losses else [model.model_copy(update=_LOSSLESS) for model in models]
    return PlannedStores.of(models), LossSegments.of(models, segments)


class Chords:
    """Closes in on the exact curve around the powers of a solution, until the predicted `soc` is near enough."""

    def __init__(self, program: Program, view: BatchView[Battery], converter: Converter) -> None:
        self._program, self._converter, self._exact = program, converter, view.window.in_horizon
        self._hours, self._allowed_kwh = view.window.hours * self._exact, _SOC_TOLERANCE * view.column("capacity_kwh")
        self._curve = Conversion.of_many([model.conversion for model in view.batch.models])
        self._gain_kw = program.variables(view.shape, 0, 0)
        self._rows: list[Rows] = []
        converter.inflow_kw += self._gain_kw
        program.refine(self._close_in, Stage.FINE)

    def _close_in(self, solution: Solution) -> bool:
        """Keep each step's power in its segment and near the solution, on the chord of that stretch.

        The stretch also holds the power that truly gives the solution's inflow, so its stored energy stays feasible.
        """
        program, converter, curve = self._program, self._converter, self._curve
        power_kw, inflow_kw = solution.values(converter.power_kw), solution.values(converter.inflow_kw)
        missed_kwh = (curve.inflow_kw(power_kw.T).T - inflow_kw) @ self._hours
        coarse = ((missed_kwh > self._allowed_kwh[:, 0]) & (curve.quadratic > 0))[:, None] & self._exact
        if not coarse.any():
            return False
        # The chord of a·p² that reaches r to either side lies at most a·r² above it.
        reach_kw = 0.9 * (self._allowed_kwh / self._hours.sum() / np.maximum(curve.quadratic, 1e-12)[:, None]) ** 0.5
        reach_kw = np.maximum(reach_kw, power_kw - curve.terminal_kw(inflow_kw.T).T)
        low_kw, high_kw = np.clip([power_kw - reach_kw, power_kw + reach_kw], *converter.curves.segment_of(power_kw))
        low_inflow_kw = curve.inflow_kw(low_kw.T).T
        yields = (curve.inflow_kw(high_kw.T).T - low_inflow_kw) / np.maximum(high_kw - low_kw, 1e-12)

        ends_kw = converter.curves.filled_kw(low_kw), converter.curves.filled_kw(high_kw)
        program.confine(converter.segments_kw, np.minimum(*ends_kw), np.maximum(*ends_kw), coarse)
        program.confine(self._gain_kw, 0, np.inf, coarse)
        for rows in self._rows:
            program.move(rows, where=coarse)
        on_chord_kw = yields * (converter.power_kw - low_kw) + low_inflow_kw
        self._rows.append(program.require(converter.inflow_kw == on_chord_kw, coarse))
        return True


def prediction_errors(plan: Plan, batteries: Mapping[str, Battery]) -> dict[str, Array]:
    """The exact `soc` less the predicted one after each step, for the plan's powers. Neither is clipped to a limit."""
    errors = {}
    for name, model in batteries.items():
        predicted = plan.states[name]["soc"]
        kept, kwh_per_kw = decay(model.self_discharge_per_h, np.diff(plan.edges) / HOUR)
        gains = model.conversion.inflow_kw(plan.power_kw[name] - model.standby_kw) * kwh_per_kw / model.capacity_kwh
        exact = [predicted[0]]
        for share, gain in zip(kept, gains, strict=True):
            exact.append(exact[-1] * share + gain)
        errors[name] = (exact - predicted)[1:]
    return errors
