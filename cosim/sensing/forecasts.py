"""The series of the market and the devices as agents read them: as they truly are, or as forecast."""

from cosim.clock import Array, Span
from cosim.errors import hint
from cosim.parameters import Parameters
from cosim.scenario.scenario import Scenario
from cosim.series.bank import Bank
from cosim.series.forecast import noisy, persistent
from cosim.series.series import Series
from cosim.site import Group


class Forecasts:
    """Gives a column for each device of a group, or a single column for a name."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._banks: dict[tuple[str | Group, str, int], Bank] = {}

    def actual(self, of: str | Group, parameter: str, span: Span, step: int) -> Array:
        return self._bank(of, parameter, step).over(span)

    def forecast(self, of: str | Group, parameter: str, step: int, first: int, count: int) -> Array:
        values = self._bank(of, parameter, step).steps(first, count).copy()
        forecast, names = self._scenario.forecast, _names(of)
        if forecast.kind == "perfect" or of == "market" or parameter in self._scenario.devices[names[0]].model.certain:
            return values
        edges = self._scenario.clock.edges(step, first, count)
        for column, name in enumerate(names):
            if forecast.kind == "noisy":
                label = f"{name}.{parameter}"
                values[:, column] = noisy(values[:, column], forecast.error, self._scenario.seed, label, first)
            else:
                series = self._series(name, parameter)
                values[:, column] = persistent(series.means, series.known_from, edges)
        return values

    def _bank(self, of: str | Group, parameter: str, step: int) -> Bank:
        key = (of, parameter, step)
        if key not in self._banks:
            members = [self._series(name, parameter) for name in _names(of)]
            self._banks[key] = Bank(members, self._scenario.clock, step)
        return self._banks[key]

    def _series(self, name: str, parameter: str) -> Series:
        devices = self._scenario.devices
        if name != "market" and name not in devices:
            raise LookupError(f"there is no device {name!r}.{hint(name, [*devices, 'market'])}")
        owner: Parameters = self._scenario.market if name == "market" else devices[name].model
        series = getattr(owner, parameter, None)
        if not isinstance(series, Series):
            known = [key for key, value in owner if isinstance(value, Series)]
            raise LookupError(f"{name} has no series {parameter!r}.{hint(parameter, known)}")
        return series


def _names(of: str | Group) -> list[str]:
    return [device.name for device in of.devices] if isinstance(of, Group) else [of]
