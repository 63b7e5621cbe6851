"""What the MPC pays beside the devices' own costs (Gholami and Pisano, eq. 35 and 36)."""

from collections.abc import Sequence
from typing import Self

import numpy as np
from pydantic import model_validator

from agents.optimisation.program import Program
from agents.optimisation.terms import Terms
from agents.planning.dispatch import Dispatch
from agents.planning.draws import Draws
from cosim.clock import Array
from cosim.parameters import Magnitude, Parameters, Share
from models.renewable import Renewable

_RENEWABLE_PIECES, _STORAGE_PIECES = 32, 16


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


def pay_weights(dispatch: Dispatch, weights: Weights) -> None:
    """In an island it also prefers storing a surplus to curtailing it, even where the horizon has no use for it."""
    program, window, largest_kw = dispatch.program, dispatch.window, 0.0
    hours = window.hours * window.in_horizon
    dispatch.needs_caps |= weights.renewable_per_kw2h > 0
    for each in (each for each in dispatch.draws if each.batch.flexible):
        if each.batch.traits[0].is_store:
            pay_for_storage(program, each, weights, hours)
        elif each.batch.traits[0].follows == "available_kw":
            rated_kw = each.batch.derived(_rated_kw, window.scenario.sensors.foresight)
            rated_kw = np.where(rated_kw > 0, rated_kw, -program.bounds(each.power_kw)[0].min(axis=1, keepdims=True))
            largest_kw = max(largest_kw, rated_kw.max())
            knots_kw = np.linspace(0, rated_kw, _RENEWABLE_PIECES + 1)
            pay_for_square(program, rated_kw + each.power_kw, weights.renewable_per_kw2h, knots_kw, hours)
            if not each.batch.section.connected:
                # Falling in time, so that a surplus is stored now and not when the forecast promises the next.
                program.avoid(1 - 0.2 * window.progress, each.power_kw, hours)
    # Power that is fed in and then spilt must not pass for power that is used.
    for _, island in dispatch.islands:
        program.pay(2.5 * weights.renewable_per_kw2h * largest_kw, island.spilt_kw, hours)
        program.avoid(1.5, island.spilt_kw, hours)


def pay_for_storage(program: Program, stores: Draws, weights: Weights, hours: Array) -> None:
    """Eq. 36."""
    trait, standby_kw = stores.batch.trait, np.array([[getattr(m, "standby_kw", 0)] for m in stores.batch.models])
    rated_kw = np.maximum(trait("max_draw_kw"), trait("max_feed_kw"))
    knots_kw = np.linspace(-rated_kw, rated_kw, _STORAGE_PIECES + 1)
    pay_for_square(program, stores.power_kw - standby_kw, weights.storage_per_kw2h, knots_kw, hours)
    if weights.band_per_kwh_h:
        stored_kwh, outside_kwh = stores.stored_kwh[:, 1:], program.variables(stores.power_kw.shape)
        program.pay(weights.band_per_kwh_h, outside_kwh, hours)
        program.require(outside_kwh >= weights.band_soc[0] * trait("capacity_kwh") - stored_kwh)
        program.require(outside_kwh >= stored_kwh - weights.band_soc[1] * trait("capacity_kwh"))


def pay_for_square(program: Program, power_kw: Terms, per_kw2h: float, knots_kw: Array, hours: Array) -> None:
    """The square, straight between the knots and less a constant. It is convex, so the pieces fill in order."""
    if not per_kw2h:
        return
    low_kw, high_kw = program.bounds(power_kw)
    ends_kw = np.concatenate([low_kw[None], knots_kw[1:-1].clip(low_kw, high_kw), high_kw[None]])
    widths_kw = np.diff(ends_kw, axis=0) * (hours > 0)
    pieces_kw = program.variables(widths_kw.shape, 0, widths_kw, widths_kw > 0)
    program.require(power_kw == low_kw + pieces_kw.sum(), hours > 0)
    program.pay(per_kw2h * (ends_kw[:-1] + ends_kw[1:]), pieces_kw, hours)


def _rated_kw(models: Sequence[Renewable], with_foresight: bool) -> Array:
    """Without a rating, the most that a plant ever has stands in for it. 0 where that may not be known."""

    def rated_kw(plant: Renewable) -> float:
        assert plant.available_kw is not None
        most_kw = plant.available_kw.bounds()[1] if with_foresight else 0
        return getattr(plant, "rated_kw", None) or getattr(plant, "peak_kw", None) or most_kw

    return np.nan_to_num([[rated_kw(plant)] for plant in models], posinf=0)
