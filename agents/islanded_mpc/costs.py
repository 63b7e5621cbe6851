"""What the MPC pays beside the devices' own costs (Gholami and Pisano, eq. 35 and 36)."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, Self

import numpy as np
from pydantic import model_validator

from agents.islanded_mpc.area import Area
from agents.islanded_mpc.storage import is_stationary
from agents.planning import blocks
from agents.planning.dispatch import Dispatch
from agents.planning.problem import Problem, Term
from agents.planning.schedule import Schedule
from agents.planning.window import DeviceView
from cosim.clock import Array
from cosim.parameters import Magnitude, Parameters, Share
from models.battery import Battery
from models.generator import Generator
from models.renewable import Renewable

_RENEWABLE_PIECES, _STORAGE_PIECES, _FUEL_PIECES = 32, 16, 4
_SLIGHT = 0.02


class Weights(Parameters):
    """They steer the plan, in the money of the devices' costs, and do not count in the KPI `cost`."""

    renewable_per_kw2h: Magnitude = 0
    """Times the square of what a renewable plant feeds in below its rating, per hour."""
    storage_per_kw2h: Magnitude = 0
    """Times the square of a battery's power, per hour."""
    band_soc: tuple[Share, Share] = (0, 1)
    """The desired band of charge, such as `[0.1, 0.9]`."""
    band_per_kwh_h: Magnitude = 0
    """For each kWh by which a battery is outside `band_soc`, per hour."""

    @model_validator(mode="after")
    def _band_has_a_price(self) -> Self:
        if self.band_soc[0] > self.band_soc[1]:
            raise ValueError(f"band_soc must rise, and goes from {self.band_soc[0]:g} to {self.band_soc[1]:g}")
        if len(self.model_fields_set & {"band_soc", "band_per_kwh_h"}) == 1:
            raise ValueError("needs `band_soc` and `band_per_kwh_h` together")
        return self


def pay_weights(dispatch: Dispatch, area: Area, weights: Weights) -> None:
    """In an island it also prefers storing a surplus to curtailing it, even where the horizon has no use for it."""
    section, devices = area.section, area.devices
    problem, commanded = dispatch.problem, set(dispatch.window.seen.site.reach)
    # Falling in time, so that a surplus is stored now and not when the forecast promises the next.
    urgency = np.linspace(1, 0.8, len(problem.steps)).tolist()
    largest_kw = 0.0
    for device in (device for device in devices if device.name in commanded):
        model, schedule = device.model, dispatch.schedules[device.name]
        if is_stationary(model):
            pay_for_storage(problem, model, schedule, weights)
        elif isinstance(model, Renewable):
            largest_kw = max(largest_kw, rated_kw := _rated_kw(model))
            unused_kw = [rated_kw + power_kw for power_kw in schedule.power_kw]
            knots_kw = np.linspace(0, rated_kw, _RENEWABLE_PIECES + 1)
            pay_for_square(problem, unused_kw, weights.renewable_per_kw2h, knots_kw)
            if not section.connected:
                problem.avoid([weight * kw for weight, kw in zip(urgency, schedule.power_kw, strict=True)])
    if not section.connected:
        # Power that is fed in and then spilt must not pass for power that is used.
        spilt_kw = problem.variables()
        for spilt, draw_kw in zip(spilt_kw, dispatch.draw_kw((d.name for d in devices), section.own_kw), strict=True):
            problem.require(spilt + draw_kw >= 0)
        problem.pay_per_hour(2.5 * weights.renewable_per_kw2h * largest_kw, spilt_kw)
        problem.avoid(spilt_kw, weight=1.5)


def schedule_with_fuel(problem: Problem, device: DeviceView[Any]) -> Schedule:
    """The shared block. A slight square in a fuel cost (eq. 33) gets chords: its tangents are all but parallel."""
    model = device.model
    if not (isinstance(model, Generator) and 0 < model.cost_per_kw2h * model.max_kw < _SLIGHT * model.cost_per_kwh):
        return blocks.schedule(problem, device)
    schedule = blocks.schedule(problem, replace(device, model=model.model_copy(update={"cost_per_kw2h": 0})))
    knots_kw = np.linspace(model.min_kw, model.max_kw, _FUEL_PIECES + 1)
    pay_for_square(problem, [-power_kw for power_kw in schedule.power_kw], model.cost_per_kw2h, knots_kw)
    return schedule


def pay_for_storage(problem: Problem, model: Battery, schedule: Schedule, weights: Weights) -> None:
    """Eq. 36."""
    terminal_kw = [power_kw - model.standby_kw for power_kw in schedule.power_kw]
    rated_kw = max(model.charge_limit_kw, model.discharge_limit_kw)
    knots_kw = np.linspace(-rated_kw, rated_kw, _STORAGE_PIECES + 1)
    pay_for_square(problem, terminal_kw, weights.storage_per_kw2h, knots_kw)
    if weights.band_per_kwh_h:
        outside_kwh = problem.variables()
        problem.pay_per_hour(weights.band_per_kwh_h, outside_kwh)
        for outside, soc in zip(outside_kwh, schedule.states["soc"][1:], strict=True):
            problem.require(outside >= (weights.band_soc[0] - soc) * model.capacity_kwh)
            problem.require(outside >= (soc - weights.band_soc[1]) * model.capacity_kwh)


def pay_for_square(problem: Problem, power_kw: Sequence[Term], per_kw2h: float, knots_kw: Array) -> None:
    """The square, straight between the knots and less a constant. It is convex, so the pieces fill in order."""
    if not per_kw2h:
        return
    for term, hours in zip(power_kw, problem.hours, strict=True):
        low_kw, high_kw = problem.bounds(term)
        if high_kw > low_kw:
            ends_kw = list(pairwise([low_kw, *knots_kw[(knots_kw > low_kw) & (knots_kw < high_kw)].tolist(), high_kw]))
            pieces = [(problem.variable(0, right - left), left + right) for left, right in ends_kw]
            problem.require(term == low_kw + problem.total(piece for piece, _ in pieces))
            problem.pay(problem.total(per_kw2h * hours * slope * piece for piece, slope in pieces))


def _rated_kw(model: Renewable) -> float:
    """Without a rating, the most that it ever has."""
    assert model.available_kw is not None
    return getattr(model, "rated_kw", None) or getattr(model, "peak_kw", None) or model.available_kw.bounds()[1]
