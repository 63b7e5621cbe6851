"""What an agent sees at one step, and what it can do beside returning setpoints."""

from collections.abc import Iterable, Mapping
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
from cosim.messages import Mailbox, Message, frozen
from cosim.results.journal import ROUNDS, Journal
from cosim.sensing.forecasts import Forecasts
from cosim.sensing.measurements import Measurements
from cosim.sensing.network_view import NetworkView
from cosim.sensing.power_flow import PowerFlow, with_powers
from cosim.sensing.predictors.base import ForecastRequest
from cosim.sensing.sensors import SensorNoise, SeriesSensors
from cosim.site import Group, Site

if TYPE_CHECKING:
    import pandas as pd


class UnderWay(NamedTuple):
    """The rest of a step that a group of devices has already begun."""

    end: int
    """When that step ends, in seconds from the start of the run."""
    p_kw: Array
    """Each device's mean power from now until `end`."""
    states: dict[str, Any]
    """Their states at `end`."""


@dataclass
class Team:
    """What the agents of one kind, step and depth share."""

    network: NetworkView | None = None
    """Made when an agent first asks for it. Agents keep it too, so it is saved with them."""


@dataclass
class AgentState:
    """What the framework keeps for one agent from step to step."""

    site: Site
    forecasts: Forecasts
    journal: Journal
    elements: dict[str, tuple[str, int]]
    """Each bus's and branch's attribute, and its position in the grid's report."""
    noise: SensorNoise
    team: Team = field(default_factory=Team, repr=False, compare=False)
    mailbox: Mailbox = field(default_factory=Mailbox)
    records: dict[str, float] = field(default_factory=dict)
    """What it has recorded in this step."""
    booked: set[int] = field(default_factory=set)
    """The times of the further steps that it is to take."""

    def __post_init__(self) -> None:
        self.sensors = SeriesSensors(self.site, self.forecasts, self.noise)


class Observation:
    """An agent's measurements, forecasts and messages: the `seen` of its methods. It is valid for one step."""

    def __init__(
        self, agent_state: AgentState, span: Span, measured: Measurements, outages: Outages, linked: bool
    ) -> None:
        self._agent_state, self._measured = agent_state, measured
        self.site: Site = agent_state.site
        """The agent's devices, parent and children."""
        self.span = span
        """The step that begins, in seconds from the start of the run."""
        self.outages = outages
        """What was out of service when the measurements were taken: `grid`, `lines` and `devices`."""
        self.linked = linked
        """False while the agent's link is down."""
        self.round: int | None = None
        """In `negotiate`, the number of the round within this second, from 0. Else None."""

    @property
    def time(self) -> "pd.Timestamp":
        """When the step begins, in the scenario's zone."""
        return self.span.time

    @property
    def hours(self) -> float:
        """The length of the step, in hours."""
        return self.span.hours

    @property
    def measured_at(self) -> int:
        """When its measurements were taken, in seconds from the start of the run. A link can make them late."""
        return self._measured.now.time

    @property
    def woken(self) -> bool:
        """True in a step between the agent's regular ones. Such a step lasts until the next regular one."""
        return self.span.start % self.site.step != 0

    def wake_in(self, duration: str | int | timedelta) -> None:
        """Ask for a further step of this agent.

        Args:
            duration: How long from now, such as `90s`, or a number of seconds.
        """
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
        """Read a measurement.

        A state such as `soc` is as of now, also inside a slower device's step. `p_kw` and `q_kvar` are the mean over
        the agent's last step, and 0 at first. Voltages, loadings and `frequency_hz` are from the last power flow, and
        nominal or 0 before the first.

        Args:
            of: A device, `grid`, or a bus, branch or meter such as `bus:2`, `line:0` or `member:a`.
            attribute: Such as `soc`, `p_kw`, `vm_pu` or `loading_percent`. Its name has the unit.
            default: The value until the device's first step has recorded one. Without it, that is an error.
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
        """As `meter_of`, for the site's meter, or for that of the one member whose devices the agent reaches."""
        meters = self.site.meters
        return self.meter_of(meters[0].meter) if len(meters) == 1 else None

    def meter_of(self, meter: str) -> MeterReading | None:
        """Read the peaks and the energy that this month's bill holds so far.

        Args:
            meter: `grid`, or a member's meter such as `member:a`.

        Returns:
            None before the first step of the grid, and where the tariff has only prices.
        """
        scenario, readings = self.site.scenario, self._measured.now.grid.readings
        if meter not in scenario.meter_of:
            raise LookupError(f"there is no meter {meter!r}.{hint(meter, [each.meter for each in scenario.meters])}")
        place = scenario.meter_readings.get(scenario.meter_of[meter])
        return readings[place[0]].of(place[1]) if readings and place else None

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

    def power_range(self, of: Group) -> Array:
        """Of devices with a step `under_way`: a row of the least, and one of the most, that each draws from now on.

        It covers the agent's step, as far as the devices' own goes.
        """
        span, pieces = self.span, self._measured.now.fleets[of.fleet].pieces
        powers_kw = [each.kva.real[of.positions] for each in pieces if each.end > span.start and each.start < span.end]
        return np.array([np.min(powers_kw, axis=0), np.max(powers_kw, axis=0)])

    def states(self, of: str) -> list[str]:
        """List the names of a device's states, such as `soc`.

        Args:
            of: The device.
        """
        return list(self._measured.now.fleets[self.site.scenario.slots[of][0]].after)

    def forecast(self, of: str | Group, series: str, horizon: str | int = DAY, step: int | None = None) -> Array:
        """Forecast a series, with one mean for each of the agent's steps from the one that begins.

        Args:
            of: A device, `market`, `community`, or a member's meter such as `member:a`.
            series: Its parameter, such as `demand_kw` or `buy_per_kwh`.
            horizon: A duration such as `6h`, or seconds. It never reaches past the end of the run.
            step: Another step, in seconds. The first value is then for the step of that length that is under way.
        """
        return self._forecast(of, series, horizon, step or self.site.step, None)

    def ensemble(
        self, of: str | Group, series: str, horizon: str | int = DAY, members: int = 10, step: int | None = None
    ) -> Array:
        """Forecast a series as `forecast` does, with a row for each equally likely trajectory.

        Rows of the same number belong together across series. A forecast without an ensemble fills every row alike.

        Args:
            of: As for `forecast`, like `series`, `horizon` and `step`.
            members: The number of rows.
        """
        if members < 1:
            raise ValueError(f"an ensemble needs at least one member, not {members}")
        return self._forecast(of, series, horizon, step or self.site.step, members)

    @overload
    def actual(self, of: str, series: str) -> float: ...
    @overload
    def actual(self, of: Group, series: str) -> Array: ...
    def actual(self, of: str | Group, series: str) -> Any:
        """Measure the mean of a series over the step that begins.

        With `sensors.foresight: false` it is the mean over the last step, and at first that of the first step.

        Args:
            of: A device, or `market`.
            series: Its parameter, such as `demand_kw` or `available_kw`.
        """
        values = self._agent_state.sensors.read(of, series, self.span, self._measured.now.time)
        return values if isinstance(of, Group) else float(values[0])

    def power_flow(
        self, p_kw: Mapping[str, float] | None = None, q_kvar: Mapping[str, float] | None = None
    ) -> PowerFlow:
        """Solve the AC power flow for trial powers. It does not affect the run.

        Other devices draw what was measured in the last step. Taps and outages are the present ones. No device's own
        limits apply.

        Args:
            p_kw: Active power by device, positive when drawn.
            q_kvar: Reactive power by device, positive when drawn.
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
    def messages(self) -> list[Message]:
        """The messages that have arrived since the agent's last `negotiate`, `report` or `control`, in order."""
        return self._agent_state.mailbox.arrived

    @property
    def from_parent(self) -> Any:
        """The body of the parent's last message, however old. None before the first."""
        message = self._agent_state.mailbox.latest.get(self.site.parent or "")
        return message and message.body

    @property
    def from_children(self) -> dict[str, Any]:
        """The body of the last report or message of each child that has sent one, by the child's name."""
        latest = self._agent_state.mailbox.latest
        return {name: latest[name].body for name in self.site.children if name in latest}

    def age(self, sender: str) -> float:
        """Give the seconds since the newest message that has arrived from an agent was sent, or infinity.

        Args:
            sender: That agent's name.
        """
        message = self._agent_state.mailbox.latest.get(sender)
        return self.span.start - message.sent if message else float("inf")

    def send(self, message: object, to: str | Iterable[str] | None = None) -> None:
        """Send a message to other agents.

        From `negotiate`, it is read in the next round. From `report` or `control`, a child reads it in its `control`
        of the same second, and a peer at its next later step.

        Args:
            message: Any object that can be pickled. Each receiver gets a copy. Only what a parent sends to its
                children outside `negotiate` is passed as it is, and must not change afterwards.
            to: An agent's name, or several. Default: all children.
        """
        site = self.site
        receivers = list(site.children) if to is None else [to] if isinstance(to, str) else list(to)
        if not receivers:
            cause = "it has no children, so name a receiver with `to`" if to is None else "`to` is empty"
            self.warn(f"it sent a message that has nowhere to go: {cause}")
            return
        peers = [] if to is None else [name for name in receivers if not self._is_child(name)]
        for name in peers:
            self._check_link(name)
        if peers or self.round is not None:
            message = frozen(message, (peers or receivers)[0])
        self._agent_state.mailbox.outgoing.append((receivers, message))

    def record(self, **values: float) -> None:
        """Add values for this step to the results, under the agent's name.

        Args:
            values: Numbers by attribute, as in `seen.record(error_kw=1.5)`.
        """
        for key, value in values.items():
            self._agent_state.records[key] = float(value)

    def keep_plan(self, columns: Mapping[str, ArrayLike], edges: ArrayLike | None = None) -> None:
        """Store a plan for `result.plan` and the report.

        Args:
            columns: A value for each step, by names such as `store.p_kw`.
            edges: The bounds of its steps, in seconds from the start of the run. Default: the agent's own, from now on.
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

    def record_rounds(self, rounds: ArrayLike, **values: ArrayLike) -> None:
        """Store how this second's negotiation went, for `result.rounds` and the report.

        Args:
            rounds: The numbers of some rounds.
            values: By a name such as `residual_kw`, a value for each of those.
        """
        columns = {name: np.array(each, dtype=float) for name, each in ({"round": rounds} | values).items()}
        count, now = columns["round"].size, int(self.span.start)
        if wrong := [name for name, each in columns.items() if each.shape != (count,)]:
            raise ValueError(f"{wrong[0]} needs a value for each of the {count} rounds")
        if count:
            self._agent_state.journal.keep(self.site.name + ROUNDS, now, np.full(count + 1, float(now)), columns)

    def warn(self, text: str, severity: float = 0) -> None:
        """Add a warning to the result. Those that differ only in their numbers are joined.

        Args:
            text: The warning.
            severity: Of joined warnings, the one with the highest is shown.
        """
        self._agent_state.journal.warn(self.site.name, text, self.span.start, severity)

    def count(self, kpi: str, amount: float = 1) -> None:
        """Add to a KPI, such as `fallbacks`."""
        self._agent_state.journal.count(kpi, amount)

    def _is_child(self, name: str) -> bool:
        entry = self.site.scenario.agents.get(name)
        return entry is not None and entry.parent == self.site.name

    def _check_link(self, name: str) -> None:
        site, agents = self.site, self.site.scenario.agents
        if name not in agents or name == site.name:
            others = [other for other in agents if other != site.name]
            raise LookupError(f"it sent to {name!r}, and there is no such other agent.{hint(name, others)}")
        if site.scenario.links.pairs is not None and name != site.parent and name not in site.neighbours:
            raise LookupError(f"it sent to {name!r}, and `links.pairs` has no pair [{site.name}, {name}]")

    def _forecast(self, of: str | Group, series: str, horizon: str | int, step: int, members: int | None) -> Array:
        """Over a delayed link, the history that a forecast uses ends as many whole steps earlier."""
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
            if attribute not in report.latest:
                raise LookupError(f"grid has no measurement {attribute!r}.{hint(attribute, report.latest)}")
            return float(noise.added(self._measured.of_grid(attribute), attribute, time))
        if (position := self.site.scenario.meter_of.get(name)) is not None:
            if attribute != "p_kw":
                raise LookupError(f"{name} has no measurement {attribute!r}, only 'p_kw'")
            return float(noise.added(self._measured.members_kw[position], attribute, time, None, position))
        if name not in self._agent_state.elements:
            meters = (member.meter for member in self.site.scenario.members.values())
            known = [*self.site.scenario.devices, "grid", *self._agent_state.elements, *meters]
            raise LookupError(f"there is no device, bus or branch {name!r}.{hint(name, known)}")
        measured, position = self._agent_state.elements[name]
        of_bus = {**report.by_phase, "frequency_hz": report.frequency_hz}
        known_of = {measured: getattr(report, measured), **(of_bus if measured == "vm_pu" else report.branch_flows)}
        if attribute not in known_of:
            raise LookupError(f"{name} has no measurement {attribute!r}, only {', '.join(map(repr, known_of))}")
        return float(noise.added(known_of[attribute][position], attribute, time, None, position))
