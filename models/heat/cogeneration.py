"""The heat of an engine, which comes in proportion to its electricity."""

from collections.abc import Sequence
from numbers import Real

import numpy as np

from cosim.capability import HeatTraits, Traits
from cosim.clock import Array


def cogeneration(heat_per_kwh: object) -> HeatTraits | None:
    """None for an engine whose heat is not used, or whose class has a `heat_per_kwh` of its own that is no number."""
    return HeatTraits("cogeneration", float(heat_per_kwh)) if isinstance(heat_per_kwh, Real) else None


def heat_per_kwh(traits: Sequence[Traits]) -> Array | None:
    """Of each engine of a fleet. None if the heat of none is used."""
    if not any(each.heat for each in traits):
        return None
    return np.array([each.heat.heat_per_kwh if each.heat else 0.0 for each in traits])
