"""The batteries as the MPC sees them (Gholami and Pisano, eq. 10 to 27), and how far that is from the truth."""

from collections.abc import Callable, Mapping, Sequence
from typing import TypeGuard

import numpy as np

from agents.planning.blocks.battery import knots, schedule_of
from agents.planning.conversion import Converter, RefinedConverter
from agents.planning.plan import Plan
from agents.planning.problem import Problem, Solution
from agents.planning.schedule import Schedule
from agents.planning.window import DeviceView
from cosim.clock import HOUR, Array
from models.battery import Battery
from models.ev import Ev
from models.storage import Losses, decay

_SOC_TOLERANCE = 2e-4
_FIRST_SEGMENTS = 4
_LOSSLESS = {"charge_efficiency": 1, "discharge_efficiency": 1, "loss_kw": Losses(), "self_discharge_per_h": 0}


def is_stationary(model: object) -> TypeGuard[Battery]:
    """A battery that is always there, and brings no block of its own."""
    return isinstance(model, Battery) and not isinstance(model, Ev) and not hasattr(model, "plan")


class Stores:
    """The batteries of one problem."""

    def __init__(self, with_losses: bool, segments: int | None) -> None:
        self._with_losses, self._segments = with_losses, segments
        self.batteries: dict[str, Battery] = {}
        self._converters: dict[str, Converter] = {}

    def schedule(self, problem: Problem, device: DeviceView[Battery]) -> Schedule:
        model = device.model if self._with_losses else device.model.model_copy(update=_LOSSLESS)
        knots_kw = knots(model, -(-(self._segments or _FIRST_SEGMENTS) // 2))
        refined = self._segments is None and model.loss_kw.a and len(knots_kw) > 1
        converter = (RefinedConverter if refined else Converter)(problem, model.conversion, knots_kw)
        self.batteries[device.name], self._converters[device.name] = device.model, converter
        return schedule_of(problem, DeviceView(device.name, model, device.window), converter)

    def polish(self, problem: Problem, wait_for: Sequence[Callable[[Solution], bool]]) -> None:
        """Settle the switches once no test of `wait_for` finds a fault. Each further solve is then a linear program."""
        faults = [*wait_for, *(converter.wastes for converter in self._converters.values())]

        def check(solution: Solution) -> Callable[[], None] | None:
            if any(fault(solution) for fault in faults):
                return None
            _keep_switches(problem, solution)
            coarse = [
                (converter, reach_kw)
                for name, converter in self._converters.items()
                if isinstance(converter, RefinedConverter)
                and (reach_kw := _reach_kw(self.batteries[name], converter, solution, problem.window.hours))
            ]

            def close_in() -> None:
                for converter, reach_kw in coarse:
                    converter.close_in(solution, reach_kw)

            return close_in if coarse else None

        problem.refine(check)


def _keep_switches(problem: Problem, solution: Solution) -> None:
    problem.scip.freeTransform()
    switches = [variable for variable in problem.scip.getVars() if variable.vtype() == "BINARY"]
    for switch, value in zip(switches, np.round(solution.values(switches)).tolist(), strict=True):
        problem.scip.chgVarLb(switch, value)
        problem.scip.chgVarUb(switch, value)


def _reach_kw(model: Battery, converter: Converter, solution: Solution, hours: Array) -> float | None:
    """Half the width of a chord that is close enough to the curve. None if the solution already is."""
    missed_kw = model.conversion.inflow_kw(solution.values(converter.power_kw)) - solution.values(converter.inflow_kw)
    allowed_kwh = _SOC_TOLERANCE * model.capacity_kwh
    # The chord of a·p² that reaches r to either side lies at most a·r² above it.
    return 0.9 * (allowed_kwh / hours.sum() / model.loss_kw.a) ** 0.5 if missed_kw @ hours > allowed_kwh else None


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
