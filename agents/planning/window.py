"""The time steps that one solve plans, with the states and forecasts for them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from agents.optimisation.program import Program
from agents.optimisation.terms import Terms
from agents.planning.inputs import ObservedInputs, PlanInputs
from agents.planning.plan import Plan
from cosim.clock import HOUR, Array, Mask, Span, format_duration
from cosim.grid import Outages, Section
from cosim.model import Model
from cosim.observation import Observation
from cosim.scenario.scenario import Scenario
from cosim.series.series import Series, Steps
from cosim.series.varying import Varying
from cosim.site import Group, Site

MOST_STEPS = 1_000_000

M = TypeVar("M", bound=Model)

NEGLIGIBLE = 60
"""A device's step that is so many times shorter than another is taken to divide it."""


class EnsembleMember(NamedTuple):
    """One course of an ensemble. All are stated in one program, on the steps of one window."""

    number: int
    of: int
    program: Program
    steps: "Window"


class ForecastRisk(NamedTuple):
    """How much more a meter may draw than is forecast."""

    margin_kw: float = 0.0
    highest_kw: float = 0.0
    """The highest demand of the last days."""

    def above_kw(self, forecast_kw: Array) -> Array:
        """For each step, the margin, but for what would be more than the highest demand so far or in the forecast."""
        return np.minimum(max(self.highest_kw, forecast_kw.max()) - forecast_kw, self.margin_kw)


class RestOfMonth(NamedTuple):
    """What a planner under a demand charge expects of the time after the window."""

    peaks_kw: tuple[float, ...] = ()
    """For each charge, up to where the days to come share the price of a peak. If infinite, none is set yet."""
    refill_per_kwh: float = 0.0
    """The price at which batteries can charge then."""
    risks: Mapping[str, ForecastRisk] = {}
    """By meter, where the forecast is not exact."""


class Sizes(NamedTuple):
    """The ratings that a program chooses, each as a share of the one that the scenario states."""

    places: Mapping[tuple[str, str], int]
    """By device and parameter, such as `("store", "capacity_kwh")`: its place in `shares`."""
    shares: Terms
    """From 0 to 1."""


@dataclass(frozen=True)
class Window:
    """The time steps of one solve. Make one with `Window.ahead`.

    Its steps need not be even. It may go on past the horizon, as a *tail* that is planned and never sent.
    """

    inputs: PlanInputs
    edges: Array
    """The bounds of its steps, in seconds from the start of the run."""
    applied: int
    """How many of its steps are carried out before the next plan."""
    renewable_margin: float = 0
    """The share that is taken off every forecast of `available_kw`."""
    last_plan: Plan | None = None
    horizon_end: float = math.inf
    """After it, a price is the mean of those before."""
    forecast_end: float = math.inf
    """After it, any series is the mean of its forecast so far."""
    resolution: int = 0
    """The step at which series are read where their device has none that is longer. Default: the agent's, for all."""
    rest_of_month: RestOfMonth = field(default_factory=RestOfMonth)
    member: EnsembleMember | None = None
    """Its series are those of this member, and not the forecast."""
    senses_first_step: bool = False
    """In the step that begins, a series is what the sensors show. For a window that reads at the agent's step."""
    sizes: Sizes | None = None
    least_end: float = 0
    """For agents that plan on the same steps: the tail reaches so far without a duty, and a limit cuts every step."""

    @staticmethod
    def ahead(
        source: Observation | PlanInputs,
        horizon: int,
        replan: int | None = None,
        renewable_margin: float = 0,
        last_plan: Plan | None = None,
    ) -> "Window":
        """The window from the step that begins. Durations are rounded up to whole steps, and end with the run.

        Args:
            source: What an agent sees, or plain inputs.
            horizon: How far it reaches, in seconds.
            replan: For how many seconds the plan is carried out. Default: all of it.
        """
        inputs = source if isinstance(source, PlanInputs) else ObservedInputs(source)
        step = inputs.site.step
        if mistake := too_many_steps(inputs.site, horizon):
            raise ValueError(mistake)
        edges = inputs.site.clock.edges(step, int(inputs.now // step), -(-horizon // step))
        edges[0] = inputs.now  # an agent that is woken plans from inside a step
        applied = min(-(-(replan or horizon) // step), len(edges) - 1)
        return Window(inputs, edges, applied, renewable_margin, last_plan)

    @property
    def site(self) -> Site:
        return self.inputs.site

    @property
    def scenario(self) -> Scenario:
        return self.inputs.site.scenario

    @property
    def outages(self) -> Outages:
        return self.inputs.outages

    @property
    def seen(self) -> Observation:
        """What the planner sees, inside a run. Blocks do not use it, so that they also work without one."""
        if not isinstance(self.inputs, ObservedInputs):
            raise LookupError("this window was made from plain inputs, and has no observation")
        return self.inputs.seen

    def with_edges(self, edges: Array) -> "Window":
        applied = int(edges[:-1].searchsorted(self.edges[self.applied]))
        return replace(self, edges=edges, applied=applied)

    @cached_property
    def hours(self) -> Array:
        return (self.edges[1:] - self.edges[:-1]) / HOUR

    @cached_property
    def in_horizon(self) -> Mask:
        return self.edges[:-1] < self.horizon_end

    @cached_property
    def foreseen(self) -> Mask:
        """The steps that have a forecast of their own."""
        return self.edges[:-1] < self.forecast_end

    @property
    def has_tail(self) -> bool:
        return bool(self.edges[-1] > self.horizon_end)

    @property
    def progress(self) -> Array:
        """For each step, the share of the window that lies before it."""
        return (self.edges[:-1] - self.edges[0]) / (self.edges[-1] - self.edges[0])

    @property
    def shedding_weight(self) -> Array:
        """For each step, a weight on going without load. It falls, so that this comes as late as it can."""
        return 1.25 - 0.25 * self.progress

    @property
    def hours_beyond(self) -> float:
        """From its end to the end of the run."""
        return (self.site.clock.duration - self.edges[-1]) / HOUR

    def span(self, step: int) -> Span:
        return Span(float(self.edges[step]), float(self.edges[step + 1]), self.site.clock)

    def whole_steps(self, seconds: float) -> int:
        """How many of the planner's steps it takes to cover so many seconds."""
        return max(int(-(-seconds // self.site.step)), 0)

    def forecast(self, name: str | Group, series: str) -> Array:
        """A value for each step, and for a group a row for each device."""
        step, edges = self._reading_step(name), self.edges
        start = self.inputs.now // step * step
        is_price = isinstance(name, str) and name != "grid" and name not in self.scenario.devices
        end = min(edges[-1], self.horizon_end if is_price else self.forecast_end)
        member = self.member and (self.member.number, self.member.of)
        values = self.inputs.forecast(name, series, int(end - start), step, member)
        if self.senses_first_step and (not isinstance(name, str) or name in self.scenario.devices):
            is_first = start + step * np.arange(values.shape[-1]) < self.seen.span.end
            values = np.where(is_first, np.array(self.seen.actual(name, series))[..., None], values)
        if series == "available_kw" and self.renewable_margin:
            values = values * (1 - self.renewable_margin)
        if step == self._even_step and start == edges[0] and end == edges[-1]:
            return values
        return _means(values, np.minimum(start + step * np.arange(values.shape[-1] + 1.0), end), edges)

    def known(self, name: str, parameter: str, value: Varying, at_start: bool = False) -> Array:
        """A number, or a series that is known ahead, in each step. It needs no forecast, so the tail has it too.

        With `at_start` it is the value in the first of the device's own steps in each.
        """
        scenario, edges = self.scenario, self.edges
        if not isinstance(value, Series):
            return np.full(len(self.hours), value, dtype=float)
        if self.inputs.is_given(name, parameter):
            return self.forecast(name, parameter)
        if not at_start:
            return value.means(edges)
        step = scenario.devices[name].step
        finer = np.union1d(edges, np.minimum((edges[:-1] // step + 1) * step, edges[-1]))
        return value.means(finer)[finer.searchsorted(edges[:-1])]

    @cached_property
    def highest_price(self) -> Array:
        """In each step, the most that a kWh costs or earns at any of the site's `meters`, and at least 0."""
        return np.max(self._prices(), axis=0)

    @cached_property
    def lowest_price(self) -> Array:
        """Likewise the least, and at most 0."""
        return np.min(self._prices(), axis=0)

    def own_kw(self, section: Section) -> Array | float:
        """What the network's own elements draw there. The shapes of a feeder's loads count as known."""
        grid = self.scenario.grid
        return section.own_kw if grid.phase_count == 1 else grid.own_kw(section.nodes, self.edges)

    def upstream_pu(self) -> list[float | None]:
        """The voltage at the grid connection in each step, or None for the network's own.

        Unless forecasts are perfect or one is given for it, it is expected to stay as in the last power flow.
        """
        scenario, now = self.scenario, self.inputs.now
        if scenario.grid.vm_pu is not None and (
            scenario.forecast.kind == "perfect" or self.inputs.is_given("grid", "vm_pu")
        ):
            return self.forecast("grid", "vm_pu").tolist()
        start = max(now // scenario.grid_step - 1, 0) * scenario.grid_step
        last = Span(start, min(start + scenario.grid_step, scenario.clock.duration), scenario.clock)
        return [scenario.grid.conditions(last).vm_pu] * len(self.hours)

    def state(self, of: Group, attribute: str) -> Array:
        """At its first edge: now, or the end of the devices' step that is under way."""
        if self.edges[0] > self.inputs.now and (under_way := self.inputs.under_way(of)):
            return under_way.states.get(attribute, self.inputs.state(of, attribute))
        return self.inputs.state(of, attribute)

    @cached_property
    def _even_step(self) -> float | None:
        """The length of all steps, if only the last one is shorter."""
        even = (self.hours[:-1] == self.hours[0]).all() and self.hours[-1] <= self.hours[0]
        return self.edges[1] - self.edges[0] if even else None

    def _prices(self) -> list[Array]:
        prices = {each for member in self.site.meters for each in member.priced_as.items()}
        return [np.zeros(len(self.hours)), *(self.forecast(owner, price) for price, owner in prices)]

    def _reading_step(self, of: str | Group) -> int:
        """A device draws the mean of a series over its own step, and a price is the mean over the grid's."""
        scenario, outages, step = self.scenario, self.outages, self.resolution
        if not step or outages.grid or outages.lines:
            return step or self.site.step
        if isinstance(of, Group):
            own = of.devices[0].step
        else:
            own = scenario.devices[of].step if of in scenario.devices else scenario.grid_step
        return own if step % own and own * NEGLIGIBLE > step else step


def _means(values: Array, known_edges: Array, edges: Array) -> Array:
    """Between `edges`, of values that hold between `known_edges`, and after those of their mean."""
    widths = np.diff(known_edges)
    values = np.concatenate([values, (values @ widths / widths.sum())[..., None]], axis=-1)
    areas = np.concatenate([np.zeros_like(values[..., :1]), np.cumsum(values[..., :-1] * widths, axis=-1)], axis=-1)
    cells = known_edges.searchsorted(edges, "right") - 1
    means = np.diff(areas[..., cells] + values[..., cells] * (edges - known_edges[cells])) / np.diff(edges)
    # Inside one cell it is the value itself, free of the areas' rounding.
    return np.where(known_edges.searchsorted(edges[1:]) - 1 == cells[:-1], values[..., cells[:-1]], means)


@dataclass(frozen=True)
class DeviceView(Generic[M]):
    """The `device` of a model's `plan` method: its parameters, measurements and forecasts."""

    name: str
    """The device's name."""
    model: M
    """Its parameters. It does not have the running device's state."""
    window: Window

    def state(self, attribute: str) -> float:
        """Read a measurement at the start of the plan.

        Args:
            attribute: A state or record, such as `stored_kwh`.
        """
        return float(self.window.state(self.window.site.groups([self.name])[0], attribute)[0])

    def forecast(self, series: str) -> Array:
        """Forecast a series, with a value for each step of the problem.

        Args:
            series: The parameter's name.
        """
        return self.window.forecast(self.name, series)

    def series(self, parameter: str, low: float = -np.inf, high: float = np.inf) -> Array:
        """As `forecast`, cut to a range. With this and the next two, a function can take a `BatchView` as well."""
        return self.forecast(parameter).clip(low, high)

    def built(self, parameter: str) -> float:
        return 1.0

    def column(self, parameter: str) -> float:
        return float(getattr(self.model, parameter))

    def varying(self, parameter: str, missing: float = np.nan) -> Array:
        """A parameter that is a number or a series, with a value for each step."""
        value = getattr(self.model, parameter)
        return self.window.known(self.name, parameter, missing if value is None else value)

    def as_forecast(self) -> M:
        """A copy of the model in which each series is its forecast."""
        series = [key for key, value in self.model if isinstance(value, Series)]
        return self.model.model_copy(update={key: Steps(self.window.edges, self.forecast(key)) for key in series})


def too_many_steps(site: Site, horizon: int) -> str:
    """The message for a horizon, in seconds, whose plan would have more steps than a solver takes. Else empty."""
    if (steps := -(-min(horizon, site.clock.duration) // site.step)) <= MOST_STEPS:
        return ""
    return (
        f"a horizon of {format_duration(horizon)} is {steps:,} steps of {format_duration(site.step)}, and a plan may "
        f"have {MOST_STEPS:,}; shorten `horizon`, or give the agent a longer `step`"
    )
