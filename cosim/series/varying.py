"""Parameters that are usually a number, and may be a series. A number stays one, for whoever reads the parameter."""

from collections.abc import Callable, Sequence
from functools import cache, partial
from numbers import Real
from typing import TYPE_CHECKING, Annotated, Any, TypeAlias

import numpy as np
from pydantic import TypeAdapter, WrapValidator

from cosim.clock import Array, Clock, Span
from cosim.parameters import Magnitude, Share
from cosim.series.bank import Bank
from cosim.series.series import Constant, MagnitudeSeries, Series, ShareSeries

Varying: TypeAlias = float | Series

_STEPS_AT_ONCE = 100_000


@cache
def _adapter(number: Any) -> TypeAdapter[float]:
    return TypeAdapter(number, config={"allow_inf_nan": False})


def _number_or_series(number: Any, value: object, as_series: Callable[[object], Series]) -> Varying:
    if isinstance(value, bool):
        raise ValueError(f"is {str(value).lower()}; it must be a number")
    if not isinstance(value, Real):
        series = as_series(value)
        return series.value if isinstance(series, Constant) else series
    return _adapter(number).validate_python(value)


if TYPE_CHECKING:
    VaryingNumber: TypeAlias = Varying
    VaryingMagnitude: TypeAlias = Varying
    VaryingShare: TypeAlias = Varying
else:
    VaryingNumber = Annotated[Series, WrapValidator(partial(_number_or_series, float))]
    VaryingMagnitude = Annotated[MagnitudeSeries, WrapValidator(partial(_number_or_series, Magnitude))]
    VaryingShare = Annotated[ShareSeries, WrapValidator(partial(_number_or_series, Share))]


def lowest(value: Varying) -> float:
    return value.bounds()[0] if isinstance(value, Series) else value


def highest(value: Varying) -> float:
    return value.bounds()[1] if isinstance(value, Series) else value


def as_series(value: Varying) -> Series:
    return value if isinstance(value, Series) else Constant(value)


def first_above(low: Varying, high: Varying, clock: Clock) -> float | None:
    """The start of the first step in which one that should be the lower is the higher. A wire cannot be told."""
    low, high = as_series(low), as_series(high)
    if low.is_wired or high.is_wired or highest(low) <= lowest(high):
        return None
    for first in range(0, clock.count(clock.step), _STEPS_AT_ONCE):
        edges = clock.edges(clock.step, first, _STEPS_AT_ONCE)
        if (crossed := low.means(edges) > high.means(edges) + 1e-9).any():
            return float(edges[crossed.argmax()])
    return None


class VaryingColumn:
    """Such a parameter of many members, read step after step."""

    def __init__(self, members: Sequence[Varying], clock: Clock, step: int) -> None:
        self.varies = any(issubclass(kind, Series) for kind in set(map(type, members)))
        self._bank = Bank(list(map(as_series, members)), clock, step) if self.varies else None
        self.highest: Array = np.array(list(map(highest, members)) if self.varies else members, dtype=float)
        self.lowest: Array = np.array(list(map(lowest, members)), dtype=float) if self.varies else self.highest

    def over(self, span: Span) -> Array:
        return self.highest if self._bank is None else self._bank.over(span)
