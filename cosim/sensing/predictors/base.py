"""What every way to forecast is given, and what it answers."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from cosim.clock import Array, Clock
from cosim.results.journal import Journal
from cosim.scenario.scenario import Scenario
from cosim.series.bank import Bank
from cosim.series.series import Series
from cosim.series.units import is_temperature


class BadForecast(Exception):
    """Its text names the series."""


class ForecastRequest(NamedTuple):
    first: int
    """The number of the first step to forecast."""
    count: int  # type: ignore[assignment]
    known: int
    """The number of the first step of which the agent has not heard. It is before `first` through a late link."""
    now: float


@dataclass(frozen=True)
class Subject:
    """One series parameter of several devices, at one step length."""

    scenario: Scenario
    journal: Journal
    names: Sequence[str]
    parameter: str
    series: Sequence[Series]
    step: int
    kept: dict[Any, Any] = field(default_factory=dict)
    """What a predictor puts here is saved with the run."""

    @property
    def clock(self) -> Clock:
        return self.scenario.clock

    @property
    def is_temperature(self) -> bool:
        return is_temperature(self.parameter)

    @cached_property
    def labels(self) -> list[str]:
        return [f"{name}.{self.parameter}" for name in self.names]

    @cached_property
    def truth(self) -> Bank:
        return Bank(self.series, self.clock, self.step)

    def edges(self, request: ForecastRequest) -> Array:
        return self.clock.edges(self.step, request.first, request.count)


class Predictor:
    """The perfect forecast, from which the others derive."""

    def __init__(self, subject: Subject) -> None:
        self.subject = subject

    def forecast(self, request: ForecastRequest) -> Array:
        """By step and series. Callers leave it as it is."""
        return self.subject.truth.steps(request.first, request.count)

    def ensemble(self, request: ForecastRequest, members: int) -> Array:
        """By member, step and series. A way that knows nothing of its errors gives the same in every member."""
        forecast = self.forecast(request)
        return np.broadcast_to(forecast, (members, *forecast.shape))

    def choose(self, rows: Array, members: int, label: str, now: float) -> Array:
        """So many of a user's members: an even choice of more, or fewer in turn."""
        if len(rows) >= members:
            return rows[(2 * np.arange(members) + 1) * len(rows) // (2 * members)]
        if members % len(rows):
            text = f"{label} has {len(rows)} members and {members} are asked for, so the first ones weigh more"
            self.subject.journal.warn("forecast", text, now, topic="members")
        return rows[np.arange(members) % len(rows)]
