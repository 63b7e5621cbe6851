"""The series of the devices, the market and the grid as agents read them: as they truly are, or as forecast."""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np

from cosim.billing.members import PREFIX
from cosim.clock import Array, Indices, Span
from cosim.results.journal import Journal
from cosim.scenario.scenario import Scenario
from cosim.sensing.predictors.base import ForecastRequest, Predictor, Subject
from cosim.sensing.predictors.given import GivenForecast
from cosim.sensing.predictors.persistence import Persistence, PublishedPrices, is_published
from cosim.sensing.predictors.synthetic import Drifting, NoisyForecast
from cosim.series.series import Series
from cosim.site import Group

Way: TypeAlias = Callable[[Subject], Predictor]


def _learned(subject: Subject) -> Predictor:
    from cosim.sensing.predictors.learned import Learned  # scipy.signal takes a while to import

    return Learned(subject)


def _own(subject: Subject) -> Predictor:
    from cosim.sensing.predictors.own import Own

    return Own(subject)


_KINDS: dict[str, Way] = {
    "perfect": Predictor,
    "noisy": NoisyForecast,
    "drifting": Drifting,
    "persistence": Persistence,
    "learned": _learned,
}


class _Shared:
    """A predictor and its last answer, since the agents and blocks of one step ask for much the same."""

    def __init__(self, predictor: Predictor) -> None:
        self._predictor, self._last = predictor, dict[int | None, tuple[ForecastRequest, Array]]()
        self.columns = {name: column for column, name in enumerate(predictor.subject.names)}

    def answer(self, request: ForecastRequest, members: int | None) -> Array:
        if members not in self._last or self._last[members][0] != request:
            values = self._predictor.ensemble(request, members) if members else self._predictor.forecast(request)
            self._last[members] = (request, values)
        return self._last[members][1]


class Forecasts:
    """Gives a column for each device of a group, or a single column for a name."""

    __not_saved__ = ("_subjects", "_shared", "_routes")

    def __init__(self, scenario: Scenario, journal: Journal) -> None:
        self._scenario, self._journal = scenario, journal
        self._forecasters: dict[tuple[str, int, str], Any] = {}
        """A user's, which may have a state. Our own ways forecast from the series and the time alone."""
        self._subjects: dict[tuple[str | Group, str, int], Subject] = {}
        self._shared: dict[tuple[object, ...], _Shared] = {}
        self._routes: dict[tuple[str | Group, str, int], list[tuple[_Shared, Indices, Indices]]] = {}

    def actual(self, of: str | Group, parameter: str, span: Span, step: int) -> Array:
        key = (of, parameter, step)
        if key not in self._subjects:
            self._subjects[key] = self._subject(self._names(of, parameter), parameter, step)
        return self._subjects[key].truth.over(span)

    def forecast(
        self, of: str | Group, parameter: str, step: int, request: ForecastRequest, members: int | None = None
    ) -> Array:
        """By step and device, and with `members` by member before that."""
        key = (of, parameter, step)
        if key not in self._routes:
            self._routes[key] = self._route(self._names(of, parameter), parameter, step)
        routes = self._routes[key]
        parts = [shared.answer(request, members).take(theirs, axis=-1) for shared, theirs, _ in routes]
        if len(parts) == 1:
            return parts[0]
        return np.concatenate(parts, axis=-1).take(np.concatenate([ours for *_, ours in routes]).argsort(), axis=-1)

    def is_certain(self, name: str, parameter: str) -> bool:
        """Its forecast is the series itself, whenever it is asked for."""
        return self._way(name, parameter) is Predictor and not self._scenario.series(name, parameter).is_wired

    def _names(self, of: str | Group, parameter: str) -> list[str]:
        """A member's price that is the market's has the market's forecast."""
        if isinstance(of, Group):
            return [device.name for device in of.devices]
        scenario = self._scenario
        is_meter = of.startswith(PREFIX) and of in scenario.meter_of
        return [scenario.meters[scenario.meter_of[of]].priced_as.get(parameter, of) if is_meter else of]

    def _route(self, names: Sequence[str], parameter: str, step: int) -> list[tuple[_Shared, Indices, Indices]]:
        """Who forecasts these devices, their columns in its answer, and their places among `names`."""
        alike: dict[tuple[Way, str | None], list[int]] = {}
        for place, name in enumerate(names):
            way = self._way(name, parameter)
            alike.setdefault((way, name if way is _own else None), []).append(place)
        routes = []
        for (way, _), places in alike.items():
            wanted = [names[place] for place in places]
            # A model is fitted to a whole fleet at once, which is far quicker than to one device after another.
            fleet = self._scenario.slots[wanted[0]][0] if way is _learned else None
            key = (way, parameter, step, tuple(wanted) if fleet is None else fleet)
            if key not in self._shared:
                together = wanted if fleet is None else self._learned_in(fleet, parameter)
                self._shared[key] = _Shared(way(self._subject(together, parameter, step)))
            shared = self._shared[key]
            routes.append((shared, np.array([shared.columns[name] for name in wanted]), np.array(places)))
        return routes

    def _learned_in(self, fleet: int, parameter: str) -> list[str]:
        devices = (d for d in self._scenario.fleets[fleet] if isinstance(getattr(d.model, parameter, None), Series))
        return [device.name for device in devices if self._way(device.name, parameter) is _learned]

    def _way(self, name: str, parameter: str) -> Way:
        scenario = self._scenario
        series = scenario.series(name, parameter)
        if (name, parameter) in scenario.given:
            return GivenForecast
        if is_published(scenario, name, parameter):
            return PublishedPrices
        if name not in scenario.devices or series.is_wired or parameter in scenario.devices[name].model.certain:
            return Predictor
        return _KINDS.get(scenario.forecast.kind, _own)

    def _subject(self, names: Sequence[str], parameter: str, step: int) -> Subject:
        series = [self._scenario.series(name, parameter) for name in names]
        return Subject(self._scenario, self._journal, names, parameter, series, step, self._forecasters)
