"""What a plan is made from: the time, the devices' states, forecasts and prices."""

from collections.abc import Mapping, Sequence

import numpy as np

from agents.planning.envelopes import within_envelopes
from cosim.billing.meter import MeterReading
from cosim.clock import Array
from cosim.coupling import Coupled
from cosim.errors import hint
from cosim.fleet import Arrays, Setting
from cosim.grid import Outages
from cosim.loading.scalar_fleet import is_live
from cosim.observation import Observation, UnderWay
from cosim.scenario.scenario import Scenario
from cosim.sensing.network_view import NetworkView
from cosim.series.series import Series
from cosim.site import Group, Site


def has_exact_forecasts(scenario: Scenario) -> bool:
    """Whether demand and weather are forecast without error."""
    return scenario.forecast.kind == "perfect" and all(name not in scenario.devices for name, _ in scenario.given)


class PlanInputs:
    """The inputs of a plan as plain data, for planning without a run.

    Args:
        site: Whose plan it is: its scenario, its step and the devices that it commands. See `WholeSite`.
        now: When the plan begins, in seconds from the start of the run.
        states: By device and attribute, such as `{"store": {"soc": 0.2}}`. Default: as at the start of the run.
        forecasts: By a name such as `home.demand_kw` or `market.buy_per_kwh`. Default: the scenario's own series.
        outages: What is out of service. Default: nothing, or the main grid for a site that is an island for good.
        meter: What the month's bill holds so far.
    """

    def __init__(
        self,
        site: Site,
        now: float = 0,
        states: Mapping[str, Mapping[str, float]] | None = None,
        forecasts: Mapping[str, Series] | None = None,
        outages: Outages | None = None,
        meter: MeterReading | None = None,
    ) -> None:
        self.site = site
        self.now = now
        self.outages = outages or Outages(site.scenario.grid.islanded)
        self.meter = meter
        self.warnings: list[str] = []
        self._view: NetworkView | None = None
        self._states = states or {}
        self._forecasts = {tuple(name.rsplit(".", 1)): series for name, series in (forecasts or {}).items()}
        self._at_start: dict[int, Arrays] = {}
        for name, parameter in self._forecasts:
            site.scenario.series(name, parameter)  # refuses an unknown name
        for name, given in self._states.items():
            for attribute in given:
                self.state(self._group(name), attribute)

    def state(self, of: Group, attribute: str) -> Array:
        """A state such as `soc`, or the last `p_kw`, for each device of a group."""
        at_start = self._starting_states(of.fleet)
        if attribute not in at_start:
            raise LookupError(f"{of.devices[0].name} has no state {attribute!r}.{hint(attribute, at_start)}")
        pairs = zip(of.devices, at_start[attribute][of.positions], strict=True)
        return np.array([self._states.get(device.name, {}).get(attribute, value) for device, value in pairs])

    def reading(self, meter: str) -> MeterReading | None:
        """What the month's bill holds so far at one of the site's `meters`."""
        return self.meter if len(self.site.meters) == 1 else None

    def under_way(self, of: Group) -> UnderWay | None:
        """The rest of a step that the devices have begun, and in which they take up no setpoint."""
        return None

    def forecast(self, of: str | Group, series: str, seconds: int, step: int, member: tuple[int, int] | None) -> Array:
        """A mean for each step of `step` seconds, from the one under way. A group has a row for each device.

        `member` is a number and the size of an ensemble. Here all members are alike.
        """
        edges = self.site.clock.edges(step, int(self.now // step), max(-(-seconds // step), 1))
        if isinstance(of, Group):
            return np.array([self._series(device.name, series).means(edges) for device in of.devices])
        return self._series(of, series).means(edges)

    def is_given(self, name: str, parameter: str) -> bool:
        """Whether a forecast was given for this series, which then counts even where the series is known ahead."""
        return (name, parameter) in self._forecasts

    def network(self) -> NetworkView:
        """A view of the network with these outages and taps. Each call puts it back to them."""
        view = self._view = self._view or NetworkView(self.site.scenario)
        view.start_from(self.outages, {name: self.state(self._group(name), "tap")[0] for name in view.tap_changers})
        return view

    def warn(self, text: str, severity: float = 0) -> None:
        self.warnings.append(text)

    def _series(self, name: str, parameter: str) -> Series:
        return self._forecasts.get((name, parameter)) or self.site.scenario.series(name, parameter)

    def _group(self, name: str) -> Group:
        if name not in self.site.scenario.devices:
            raise LookupError(f"there is no device {name!r}.{hint(name, self.site.scenario.devices)}")
        return self.site.groups([name])[0]

    def _starting_states(self, fleet: int) -> Arrays:
        """A real device, or one that runs in another program, has only a power of 0."""
        if fleet not in self._at_start:
            devices = self.site.scenario.fleets[fleet]
            models, names = [device.model for device in devices], [device.name for device in devices]
            self._at_start[fleet] = {"p_kw": np.zeros(len(devices))}
            if not (is_live(type(models[0])) or isinstance(models[0], Coupled)):
                self._at_start[fleet] |= models[0].fleet(models, Setting(names, self.site.clock, devices[0].step)).state
        return self._at_start[fleet]


class ObservedInputs(PlanInputs):
    """The inputs of a plan inside a run: what an agent measures, and what is forecast for it."""

    def __init__(self, seen: Observation) -> None:
        self.seen = seen
        self.site = within_envelopes(seen)
        self.now = seen.span.start
        self.outages = seen.outages
        self.meter = seen.meter

    def state(self, of: Group, attribute: str) -> Array:
        return self.seen.state(of, attribute)

    def reading(self, meter: str) -> MeterReading | None:
        return self.seen.meter_of(meter)

    def under_way(self, of: Group) -> UnderWay | None:
        return self.seen.under_way(of)

    def forecast(self, of: str | Group, series: str, seconds: int, step: int, member: tuple[int, int] | None) -> Array:
        if member is None:
            return self.seen.forecast(of, series, seconds, step).T
        return self.seen.ensemble(of, series, seconds, member[1], step)[member[0]].T

    def is_given(self, name: str, parameter: str) -> bool:
        return (name, parameter) in self.site.scenario.given

    def network(self) -> NetworkView:
        return self.seen.network()

    def warn(self, text: str, severity: float = 0) -> None:
        self.seen.warn(text, severity)


class WholeSite(Site):
    """A scenario as seen by a planner that is none of its agents.

    Args:
        step: The length of the plan's steps, in seconds. Default: the scenario's.
        devices: The devices that it commands. Default: all.
    """

    def __init__(self, scenario: Scenario, step: int | None = None, devices: Sequence[str] | None = None) -> None:
        self.scenario = scenario
        self.name, self.parent, self.children = "", None, ()
        self.step = step or scenario.clock.step
        self.devices = list(scenario.devices) if devices is None else devices
