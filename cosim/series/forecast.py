"""The section `forecast` of a scenario, and the class from which a user's own forecaster derives."""

from typing import TYPE_CHECKING, Annotated, Any, Self

from numpy.typing import ArrayLike
from pydantic import WithJsonSchema, field_validator, model_validator

from cosim.clock import DAY, HOUR
from cosim.errors import hint
from cosim.parameters import Duration, Magnitude, Parameters
from cosim.series.local_time import TimeOfDay

if TYPE_CHECKING:
    import pandas as pd

KINDS = ("perfect", "noisy", "drifting", "persistence", "learned")
LAST_DAY = DAY + 2 * HOUR
"""It holds the last local day, also one on which the clocks went back."""
LEARNS_FROM = 84 * DAY
LEARNS_AFTER = 3 * DAY

_KIND = {"title": "text", "type": "string", "anyOf": [{"enum": list(KINDS)}, {"pattern": ".:."}]}


class Forecast(Parameters):
    """What agents are told of the demand, weather and prices to come."""

    kind: Annotated[str, WithJsonSchema(_KIND)] = "perfect"
    """`perfect`, `noisy`, `drifting`, `persistence`, `learned`, or a `cosim.Forecaster` as `file.py:Class`."""
    error: Magnitude = 0.1
    """The relative RMS error of a `noisy` forecast, and of a `drifting` one a day ahead."""
    given: dict[str, Any] = {}
    """Forecasts of your own, which come before `kind`: `{home.demand_kw: SERIES}`, or `{members: [SERIES, ...]}`."""
    prices_published: TimeOfDay | None = None
    """When the next day's prices become known, such as `"13:00"`. Default: all prices are always known."""

    @field_validator("kind")
    @classmethod
    def _is_a_kind(cls, kind: str) -> str:
        if kind not in KINDS and ":" not in kind:
            raise ValueError(f"{kind!r} is not a known kind.{hint(kind, KINDS)} Your own is written file.py:Class.")
        return kind

    @model_validator(mode="after")
    def _error_is_used(self) -> Self:
        if "error" in self.model_fields_set and "kind" not in self.model_fields_set:
            raise ValueError("has an `error`, which only counts with `kind: noisy` or `kind: drifting`")
        if self.error > 2:
            raise ValueError(f"has an `error` of {self.error:g}, which is a share. Did you mean {self.error / 100:g}?")
        return self

    @property
    def history(self) -> int:
        """Seconds before the start of the run that it looks back on."""
        if self.kind == "learned":
            return LEARNS_FROM
        return LAST_DAY if self.kind == "persistence" or self.prices_published is not None else 0


class Forecaster(Parameters):
    """A forecasting method. Annotated attributes are its parameters; those that start with `_` hold its state.

    Each series gets a copy of its own, which can keep a fitted model.
    """

    looks_back: Duration = 730 * DAY
    """How far `past` reaches back before the run, where the series goes that far."""

    def predict(self, past: "pd.Series", times: "pd.DatetimeIndex") -> ArrayLike:
        """Forecast one series, in the unit of its name.

        Args:
            past: The mean of each step before now, named like `home.demand_kw`. It may be empty. It begins at most
                `looks_back` and 200,000 steps before the run, and for a shipped profile 300 days.
            times: The starts of the steps to forecast, in the scenario's zone. A planner may ask past its horizon.

        Returns:
            A value for each time, or a row of them for each member of an ensemble, whose mean is the forecast.
        """
        raise NotImplementedError(f"{type(self).__name__} has no method predict(self, past, times)")
