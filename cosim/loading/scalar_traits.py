"""The traits of a `Model` that has only `step` and perhaps `power_range`, from its role and its parameters' names."""

import inspect
from collections.abc import Callable
from dataclasses import replace
from numbers import Real
from typing import Any

from cosim.capability import Traits
from cosim.clock import HOUR

_LONG_H = 1000


def has_power_range(model: object) -> bool:
    """A parameter of that name, or a method that `hours` alone does not fit, is the class's own."""
    if not callable(method := getattr(type(model), "power_range", None)):
        return False
    try:
        inspect.signature(method).bind("self", "hours")
    except TypeError:
        return False
    return True


def scalar_traits(model: Any) -> Traits:
    """The traits of a `Model` that does not declare them. Where it has no `max_kw`, its fleet finds its ratings."""
    stores = model.role == "storage" and (
        "stored_kwh" in model.recorded_states or "_stored_kwh" in model.__private_attributes__
    )
    energy_state = "stored_kwh" if stores else None
    if not has_power_range(model):
        return Traits(energy_state=energy_state)
    max_kw, forms = _number(model, "max_kw", 0), getattr(model, "forms_grid", False) is True
    return Traits(
        predictable=model.predictable,
        controllable=model.commands is None or "p_kw" in model.commands,
        is_store=model.role == "storage" and (model.commands is None or "p_kw" in model.commands),
        max_feed_kw=max_kw * (model.role != "load"),
        max_draw_kw=max_kw * (model.role in ("load", "storage")),
        energy_state=energy_state,
        capacity_kwh=_number(model, "capacity_kwh", 0),
        forms_grid=forms,
        droop_share=_own_share(model, max_kw or 1) * forms,
        has_droop=_number(model, "droop_percent", 0) > 0,
        full_load_cost_per_kwh=_number(model, "cost_per_kwh", 0) or None if model.role == "generator" else None,
    )


def with_ratings(model: Any, power_range: Callable[[float], tuple[float, float]], step_h: float) -> Traits:
    """The traits of a prepared model. What it does not state is found from its range at the start.

    Args:
        power_range: Its range for so many hours. That for a second gives its rating, and that for long its room.
        step_h: The length of its step, for which the range gives its share in an island.
    """
    traits: Traits = model.declare_traits()
    if not (traits.max_feed_kw or traits.max_draw_kw):
        rating_kw = max(map(abs, power_range(1 / HOUR)))
        feeds, draws = model.role != "load", model.role in ("load", "storage")
        traits = replace(traits, max_feed_kw=rating_kw * feeds, max_draw_kw=rating_kw * draws)
    if traits.forms_grid:
        rating_kw = max(traits.max_feed_kw, traits.max_draw_kw)
        widest_kw = rating_kw if traits.has_droop else max(map(abs, power_range(step_h)))
        traits = replace(traits, droop_share=_own_share(model, widest_kw or rating_kw or 1))
    if traits.energy_state and not traits.capacity_kwh:
        stored_kwh = _number(model, f"_{traits.energy_state}", 0)
        traits = replace(traits, capacity_kwh=stored_kwh + power_range(_LONG_H)[1] * _LONG_H)
    return traits


def _own_share(model: object, rating_kw: float) -> float:
    droop_percent = _number(model, "droop_percent", 0)
    return rating_kw / droop_percent if droop_percent > 0 else _number(model, "droop_share", rating_kw)


def _number(model: object, name: str, otherwise: float) -> float:
    value = getattr(model, name, None)
    return float(value) if isinstance(value, Real) else otherwise
