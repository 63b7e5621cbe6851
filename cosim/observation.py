"""What an agent sees at one step, and what it can do beside returning setpoints."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import timedelta
from numbers import Real
from typing import TYPE_CHECKING, Any, NamedTuple, overload

import numpy as np
from numpy.typing import ArrayLike

from cosim.billing.meter import MeterReading
from cosim.clock import DAY, Array, Span, parse_duration
from cosim.errors import hint
from cosim.grid import Outages
from cosim.results.journal import Journal
from cosim.sensing.forecasts import Forecasts
from cosim.sensing.measurements import Measurements, Snapshot
from cosim.sensing.network_view import NetworkView
from cosim.sensing.power_flow import PowerFlow, with_powers
from cosim.sensing.predictors.base import ForecastRequest
from cosim.sensing.sensors import SensorNoise, SeriesSensors
from cosim.site import Group, Site

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, slots=True)
class Message:
    """A message between a parent and a child. Times are in seconds from the start of the run."""

    content: Any
    sent: int
    arrives: int


class UnderWay(NamedTuple):
    end: int
    p_kw: Array
    """The mean from now until then."""
    states: dict[str, Any]
    """As they will be then."""


@dataclass
class Team:
    """What agents that run together share. An environment for several learners looks in on them here."""

    agent_states: dict[str, "AgentState"] = field(default_factory=dict)
    snapshot: Snapshot | None = None
    """The plant at the present step, before any link has delayed it."""
    network: NetworkView | None = None
    """Made when an agent first asks for it."""

    __not_saved__ = ("network",)


@dataclass
class AgentState:
    """What an agent keeps from step to step, and what it has put out in this one."""

    site: Site
    forecasts: Forecasts
    journal: Journal
    elements: dict[str, tuple[str, int]]
    """Each bus's and branch's attribute, and its position in the grid's report."""
    noise: SensorNoise
    team: Team = field(default_factory=Team, repr=False, compare=False)
    inbox: dict[str, Message] = field(default_factory=dict)
    outbox: dict[str, Any] = field(default_factory=dict)
    records: dict[str, float] = field(default_factory=dict)
    booked: set[int] = field(default_factory=set)

    def __post_init__(self) -> None:
        self.sensors = SeriesSensors(self.site, self.forecasts, self.noise)


class Observation:
    """Passed to `Agent.control`. It is valid for this step alone."""

    def __init__(
        self, agent_state: AgentState, span: Span, measured: Measurements, outages: Outages, linked: bool
    ) -> None:
        self._agent_state, self._measured = agent_state, measured
        self.site = agent_state.site
        self.span = span
        """The step that begins, in seconds from the start of the run."""
        self.outages = outages
        """What was out of service when the measurements were taken. An agent is not told for how long."""
        self.linked = linked
        """False while the agent's link is down."""

    @property
    def time(self) -> "pd.Timestamp":
        """When the step begins, in the scenario's zone."""
        return self.span.time

    @property
    def hours(self) -> float:
        """The length of the step."""
        return self.span.hours

    @property
    def measured_at(self) -> int:
        """When its measurements were taken, in seconds from the start of the run. A link can make them late."""
        return self._measured.now.time

    @property
    def woken(self) -> bool:
        """The step is one between its regular ones, and lasts until the next of those."""
        return self.span.start % self.site.step != 0

    def wake_in(self, duration: str | int | timedelta) -> None:
        """Book a further step, after a duration such as `90s`, or so many seconds."""
        seconds = parse_duration(f"{duration}s" if isinstance(duration, Real) and duration >= 0 else duration)
        if seconds == 0:
            raise ValueError("wake_in() needs 1s or more")
        if not self.site.scenario.agents[self.site.name].wake_on:
            raise ValueError("no wake_in() was found in its code before the run. Give it `wake_on: [booking]`")
        self._agent_state.booked.add(int(self.span.start) + seconds)

    @overload
    def state(self, of: str, attribute: str, default: float | None = None) -> float: ...
    @overload
    def state(self, of: Group, attribute: str) -> Array: ...
    def state(self, of: str | Group, attribute: str, default: float | None = None) -> Any:
        """A measurement of a device, of `grid`, or of a bus or branch such as `bus:2`.

        A state such as `soc` is as of now. `p_kw` and `q_kvar` are the mean over the agent's last step, and 0 at
        first. Voltages and loadings are from the last power flow, and 1 and 0 before the first. `default` stands in
        for a value that a device has not recorded yet.
        """
        slots = self.site.scenario.slots
        if not isinstance(of, Group) and of not in slots:
            return self._state_of_grid(of, attribute)
        fleet, position = (of.fleet, of.positions) if isinstance(of, Group) else slots[of]
        values = self._measured.of_fleet(fleet, attribute)
        if values is None:
            if default is not None:
                return default
            name, known = of.devices[0].name if isinstance(of, Group) else of, self._measured.now.fleets[fleet]
            advice = hint(attribute, known.attributes())
            if not known.pieces:
                advice += " A record exists only after the device's first step: until then, give `default=`."
            raise LookupError(f"{name} has no measurement {attribute!r} so far.{advice}")
        measured = self._agent_state.noise.added(values[position], attribute, self._measured.now.time, fleet, position)
        return measured if isinstance(of, Group) else float(measured)

    @property
    def meter(self) -> MeterReading | None:
        """The peaks and the energy that this month's bill holds so far. None where there are only prices."""
        return self._measured.now.grid.meter

    @property
    def regulator_positions(self) -> Mapping[str, float] | None:
        """Where the last power flow left an OpenDSS feeder's own regulators and capacitors. None before the first."""
        return self._measured.now.grid.positions

    def under_way(self, of: Group) -> UnderWay | None:
        """The rest of a step that the devices have begun, and in which they take up no setpoint. None if it is over."""
        report, now = self._measured.now.fleets[of.fleet], int(self.span.start)
        if report.end <= now:
            return None
        p_kw = (report.drawn_by(report.end) - report.drawn_by(now)).real[of.positions] / (report.end - now)
        noise, taken = self._agent_state.noise, self._measured.now.time
        states = {k: noise.added(v[of.positions], k, taken, of.fleet, of.positions) for k, v in report.after.items()}
        return UnderWay(report.end, p_kw, states)

    def states(self, of: str) -> list[str]:
        """The names of the states that a device has now, such as `soc`."""
        return list(self._measured.now.fleets[self.site.scenario.slots[of][0]].after)

    def forecast(self, of: str | Group, series: str, horizon: str | int = DAY, step: int | None = None) -> Array:
        """A series of a device or of `market`: one mean for each of the agent's steps, from the one that begins.

        `horizon` is a duration such as `6h`, or seconds; it never reaches past the end of the run. With another
        `step`, in seconds, the first value is for the step of that length that is under way.
        """
        return self._ahead(of, series, horizon, step or self.site.step, None)

    def ensemble(
        self, of: str | Group, series: str, horizon: str | int = DAY, members: int = 10, step: int | None = None
    ) -> Array:
        """As `forecast`, with a row for each of so many courses that are equally likely.

        Rows of the same number belong together across series. A forecast without an ensemble fills every row alike.
        """
        if members < 1:
            raise ValueError(f"an ensemble needs at least one member, not {members}")
        return self._ahead(of, series, horizon, step or self.site.step, members)

    @overload
    def actual(self, of: str, series: str) -> float: ...
    @overload
    def actual(self, of: Group, series: str) -> Array: ...
    def actual(self, of: str | Group, series: str) -> Any:
        """The mean of a series over the step that begins, as a controller on the spot would measure it.

        With `sensors.foresight: false` it is the mean over the last step, and at first that of the first step.
        """
        values = self._agent_state.sensors.read(of, series, self.span, self._measured.now.time)
        return values if isinstance(of, Group) else float(values[0])

    def power_flow(
        self, p_kw: Mapping[str, float] | None = None, q_kvar: Mapping[str, float] | None = None
    ) -> PowerFlow:
        """The AC power flow if the named devices drew these powers, and all else what was measured in the last step.

        It has the present taps and outages, and the `grid.vm_pu` of `network`.
        """
        site, view = self.site, self.network()
        groups = site.groups(site.scenario.devices)
        devices = [device for group in groups for device in group.devices]
        drawn = [self.state(group, "p_kw") + 1j * self.state(group, "q_kvar") for group in groups]
        places = {device.name: place for place, device in enumerate(devices)}
        kva = with_powers(np.concatenate([np.empty(0, complex), *drawn]), places, p_kw or {}, q_kvar or {})
        kva *= np.array([name not in self.outages.devices for name in places], dtype=bool)
        node_kva = view.at_nodes(np.array([device.node for device in devices], dtype=int), kva)
        flow = view.settle(node_kva, setpoints={name: {"tap": tap} for name, tap in view.taps.items()})
        return PowerFlow.of(flow, view.grid.elements)

    def network(self) -> NetworkView:
        """A view of the network with the measured taps and outages, in the step that begins. It is for this step alone.

        The voltage at the grid connection is that step's. With `sensors.foresight: false` it is the last step's.
        """
        team, scenario, span = self._agent_state.team, self.site.scenario, self.span
        view = team.network = team.network or NetworkView(scenario)
        taps = {name: float(round(self.state(name, "tap"))) for name in view.tap_changers}
        view.start_from(self.outages, taps, self.regulator_positions)
        if not scenario.sensors.foresight:
            end = self.measured_at or min(scenario.grid_step, scenario.clock.duration)
            span = Span(max(end - scenario.grid_step, 0), end, scenario.clock)
        view.turn_to(self.span, scenario.grid.conditions(span).vm_pu)
        return view

    @property
    def from_parent(self) -> Any:
        """The last message that arrived from the parent, however old. None before the first."""
        letter = self._agent_state.inbox.get(self.site.parent or "")
        return letter and letter.content

    @property
    def from_children(self) -> dict[str, Any]:
        """The last report that arrived from each child that has sent one."""
        return {name: letter.content for name, letter in self._agent_state.inbox.items() if name != self.site.parent}

    def age(self, sender: str) -> float:
        """Seconds since the last message that arrived from the parent or a child was sent. Infinite without one."""
        letter = self._agent_state.inbox.get(sender)
        return self.span.start - letter.sent if letter else float("inf")

    def send(self, message: object, to: str | None = None) -> None:
        """Send a message to one child, or to all. It arrives in the same second, and must not change afterwards."""
        if to is not None and to not in self.site.children:
            raise LookupError(f"{to!r} is not a child of {self.site.name}.{hint(to, self.site.children)}")
        self._agent_state.outbox.update(dict.fromkeys(self.site.children if to is None else [to], message))

    def record(self, **values: float) -> None:
        """Add to the results, under the agent's name, one value for this step."""
        for key, value in values.items():
            self._agent_state.records[key] = float(value)

    def keep_plan(self, columns: Mapping[str, ArrayLike], edges: ArrayLike | None = None) -> None:
        """Store a plan for `result.plan` and the report, as a value for each step by names such as `store.p_kw`.

        Its steps are the agent's own from now on, or those between `edges`, in seconds from the start of the run.
        """
        kept, now = {name: np.array(values, dtype=float) for name, values in columns.items()}, int(self.span.start)
        count = max((values.size for values in kept.values()), default=0)
        bounds = self.site.clock.edges(self.site.step, now // self.site.step, count) if edges is None else edges
        bounds = np.array(bounds, dtype=float)
        for name, values in kept.items():
            if "." not in name or values.shape != (len(bounds) - 1,):
                raise ValueError(
                    f"a plan's column {name!r} needs a name such as store.p_kw, and {len(bounds) - 1} values"
                )
        if count:
            self._agent_state.journal.keep(self.site.name, now, bounds, kept)

    def warn(self, text: str, severity: float = 0) -> None:
        """Add a warning. Those that differ only in their numbers are joined, and the most severe one is shown."""
        self._agent_state.journal.warn(self.site.name, text, self.span.start, severity)

    def count(self, kpi: str, amount: float = 1) -> None:
        """Add to a KPI, such as `fallbacks`."""
        self._agent_state.journal.count(kpi, amount)

    def _ahead(self, of: str | Group, series: str, horizon: str | int, step: int, members: int | None) -> Array:
        """Through a late link, what is learnt from the past is as many whole steps older."""
        now, seconds = self.span.start, parse_duration(horizon) if isinstance(horizon, str) else horizon
        first, late = int(now // step), int((now - self._measured.now.time) // step)
        count = min(max(int(-(-seconds // step)), 1), self.site.clock.count(step) - first)
        values = self._agent_state.forecasts.forecast(
            of, series, step, ForecastRequest(first, count, first - late, now), members
        )
        return values if isinstance(of, Group) else values[..., 0]

    def _state_of_grid(self, name: str, attribute: str) -> float:
        report, noise, time = self._measured.now.grid, self._agent_state.noise, self._measured.now.time
        if name == "grid":
            if attribute not in report.totals:
                raise LookupError(f"grid has no measurement {attribute!r}.{hint(attribute, report.totals)}")
            return float(noise.added(self._measured.of_grid(attribute), attribute, time))
        if name not in self._agent_state.elements:
            known = [*self.site.scenario.devices, "grid", *self._agent_state.elements]
            raise LookupError(f"there is no device, bus or branch {name!r}.{hint(name, known)}")
        measured, position = self._agent_state.elements[name]
        known_of = {
            measured: getattr(report, measured),
            **(report.by_phase if measured == "vm_pu" else report.branch_flows),
        }
        if attribute not in known_of:
            raise LookupError(f"{name} has no measurement {attribute!r}, only {', '.join(map(repr, known_of))}")
        return float(noise.added(known_of[attribute][position], attribute, time, None, position))
