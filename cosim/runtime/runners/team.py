"""The runner of a team: the agents that share a kind, a step and a depth in the hierarchy."""

import copy
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar, cast

from cosim.agent import Agent
from cosim.clock import Span
from cosim.errors import RunError, explain
from cosim.loading.scalar_fleet import as_columns, numbers_held
from cosim.messages import Message
from cosim.observation import AgentState, Observation, Team
from cosim.parameters import fresh
from cosim.results.journal import Journal, JournalTable
from cosim.runtime.runners.closing import Closing
from cosim.runtime.runners.links import DeviceLink, MessageLinks
from cosim.runtime.runners.messages import Inputs, Order
from cosim.runtime.runners.meters import snapshot
from cosim.runtime.runners.router import CONTROL, NEGOTIATE, REPORT, Sent, Turn
from cosim.runtime.runners.setpoint_validator import BadSetpoint, SetpointValidator
from cosim.runtime.runners.wire_buffers import WireBuffer
from cosim.scenario.scenario import Scenario
from cosim.scenario.timeline import Timeline
from cosim.sensing.forecasts import Forecasts
from cosim.sensing.measurements import Measurements, Snapshot
from cosim.sensing.predictors.base import BadForecast
from cosim.sensing.sensors import SensorNoise
from cosim.series.wired import CARRIED
from cosim.site import Site

T = TypeVar("T")


@dataclass
class TeamMember:
    """One agent of a team, with what the runner keeps for it."""

    name: str
    agent: Agent
    agent_state: AgentState
    link: DeviceLink
    validator: SetpointValidator
    splits_device_steps: bool
    was_woken: bool = False


def measured_elements(scenario: Scenario) -> dict[str, tuple[str, int]]:
    """Each bus's and branch's attribute, and its position in the grid's report."""
    elements = scenario.grid.elements
    measured = {name: ("vm_pu", position) for position, name in enumerate(elements.buses)}
    return measured | {name: ("loading_percent", position) for position, name in enumerate(elements.branches)}


class TeamRunner:
    """Calls the agents of one team.

    Within a second come the rounds of `negotiate`, then `report` from the bottom of the hierarchy up, then `control`
    from the top down. Each phase takes the `Router`'s inputs, and puts the team's messages on the port `sent`.
    """

    def __init__(self, scenario: Scenario, number: int, timeline: Timeline, journal: Journal) -> None:
        self._number, entries = number, scenario.teams[number]
        self.ports: dict[str, Any] = {"orders": {}, "turn": None, "sent": Sent()}
        self._clock, self._step, self._timeline, self._journal = scenario.clock, entries[0].step, timeline, journal
        self._table = JournalTable(
            f"agents-{number}", [entry.name for entry in entries], self._step, "agent", entries[0].kind
        )
        journal.declare(self._table)

        forecasts, measured = Forecasts(scenario, journal), measured_elements(scenario)
        self._members, self._noise, self._is_first = [], SensorNoise(scenario), number == 0
        team, self._links = Team(), MessageLinks(scenario, number, timeline, journal)
        for entry in entries:
            site = Site(scenario, entry.name)
            link = DeviceLink(entry.name, entry.agent.on_site, timeline)
            member = TeamMember(
                entry.name,
                cast(Agent, fresh(entry.agent)),
                AgentState(site, forecasts, journal, measured, self._noise, team),
                link,
                SetpointValidator(site),
                entry.splits_device_steps,
            )
            self._members.append(member)
        agents, sites = [m.agent for m in self._members], [m.agent_state.site for m in self._members]
        self._closing = Closing(journal, self._clock.duration)
        with self._closing:
            for member in self._members:
                self._closing.add(member.name, partial(getattr, member, "agent"))
                self._call(member, 0, member.agent.prepare, member.agent_state.site)
            self._call(self._members[0], 0, agents[0].prepare_team, agents, sites)
        self._mailboxes = {member.name: member.agent_state.mailbox for member in self._members}
        self._snapshot: Snapshot | None = None
        self._due: list[tuple[TeamMember, Observation]] = []
        self._is_observed = False
        self._has_wires = bool(scenario.wires)
        self._wire_buffer = WireBuffer.of(f"team{number}", len(entries), self._step, scenario)
        self.ports["feed"] = self._wire_buffer and self._wire_buffer.feed

    def negotiate(self, time: int, inputs: Inputs) -> int:
        """Run one round."""
        (number,) = inputs["round"]
        self._begin(time, inputs, number)
        for member, seen in self._each_due():
            self._call(member, time, member.agent.negotiate, seen)  # type: ignore[attr-defined]
        self._transmit((time, NEGOTIATE, number))
        return time + self._step

    def report(self, time: int, inputs: Inputs) -> int:
        """Send each agent's report to its parent."""
        self._begin(time, inputs)
        for member, seen in self._each_due():
            report = self._call(member, time, member.agent.report, seen)
            if report is not None and seen.site.parent is not None:
                member.agent_state.mailbox.outgoing.append(([seen.site.parent], report))
        self._transmit((time, REPORT, 0))
        return time + self._step

    def observe(self, time: int, inputs: Inputs) -> list[Observation]:
        """Ahead of `control`: what the agents that are due will see in it."""
        if not self._is_observed:
            self._begin(time, inputs)
        self._is_observed = True
        return [seen for _, seen in self._due]

    @property
    def snapshot(self) -> Snapshot | None:
        """The plant at the team's last call, before any link has delayed it."""
        return self._snapshot

    def preview(self, now: Snapshot) -> list[Observation]:
        """What the agents see of the plant at a regular step, whether or not this team has been called for it yet."""
        if self._snapshot is not None and self._snapshot.time == now.time:
            return [seen for _, seen in self._due]
        span = Span(now.time, min(self._regular_after(now.time), self._clock.duration), self._clock)
        taken = ((member, Measurements(now, self._last_seen_by(member) or now)) for member in self._members)
        return [self._seen_by(member, span, copy.copy(member.link).measurements(own)) for member, own in taken]

    def control(self, time: int, inputs: Inputs) -> int:
        """Put the agents' setpoints on the port `orders`, and record the step. Returns the time of the next call."""
        if not self._is_observed:
            self._begin(time, inputs)
        self._is_observed = False
        for member, seen in self._each_due():
            setpoints = self._call(member, time, member.agent.control, seen)
            entries = self._call(member, time, member.validator.entries, setpoints)
            is_prompt = member.splits_device_steps and (seen.woken or member.was_woken)
            member.link.command(entries, time, self._regular_after(time), is_prompt)
            member.was_woken = seen.woken
        self._transmit((time, CONTROL, 0))
        orders: dict[int, list[Order]] = {}
        for member in self._members:
            for fleet, sent in member.link.orders.items():
                orders.setdefault(fleet, []).extend(sent)
        self.ports["orders"] = orders
        until = self._next_call(time, inputs)
        self._record(time, until)
        if until >= self._clock.duration:
            for member in self._members:
                for kpi, value in self._call(member, time, member.agent.kpis).items():
                    self._journal.count(kpi, float(value))
            for text in self._noise.unused(self._snapshot) if self._is_first and self._snapshot else ():
                self._journal.warn("sensors", text, time)
            self.close()
        return until

    def close(self) -> None:
        self._closing.close()

    def _regular_after(self, time: int) -> int:
        return (time // self._step + 1) * self._step

    def _next_call(self, time: int, inputs: Inputs) -> int:
        return self._regular_after(time)

    def _each_due(self) -> Iterator[tuple[TeamMember, Observation]]:
        for member, seen in self._due:
            if self._has_wires:
                CARRIED.set(seen._measured.carried)
            yield member, seen

    def _begin(self, time: int, inputs: Inputs, round_number: int | None = None) -> None:
        """Bring the observations of the agents that are due up to date for a call."""
        self._observe(time, inputs)
        for member, seen in self._due:
            seen.round, mailbox = round_number, member.agent_state.mailbox
            if mailbox.unread or mailbox.arrived:
                self._call(member, time, mailbox.open, time)

    def _receive(self, messages: list[tuple[str, Message]]) -> None:
        for receiver, message in messages:
            self._mailboxes[receiver].unread.append(message)

    def _transmit(self, turn: Turn) -> None:
        self.ports["sent"] = self._links.transmit(self._mailboxes.items(), turn)

    def _observe(self, time: int, inputs: Inputs) -> None:
        """Take in the messages, and the measurements if this is the first call of the second."""
        for batch in inputs.get("messages", ()):
            self._receive(batch.messages)
        if self._snapshot is not None and self._snapshot.time == time:
            return
        span = Span(time, min(self._regular_after(time), self._clock.duration), self._clock)
        self._due = [
            (member, self._seen_by(member, span, received)) for member, received in self._measure(span, inputs)
        ]

    def _last_seen_by(self, member: TeamMember) -> Snapshot | None:
        return self._snapshot

    def _seen_by(self, member: TeamMember, span: Span, received: Measurements) -> Observation:
        outages = self._timeline.outages(received.now.time)
        linked = self._timeline.delay(member.name, int(span.start)) is not None
        return Observation(member.agent_state, span, received, outages, linked)

    def _measure(self, span: Span, inputs: Inputs) -> list[tuple[TeamMember, Measurements]]:
        """The members that take a step, with the measurements that have reached each."""
        now = snapshot(int(span.start), inputs)
        taken, self._snapshot = Measurements(now, self._snapshot or now), now
        return [(member, member.link.measurements(taken)) for member in self._members]

    def _record(self, time: int, until: int) -> None:
        rows = [member.agent_state.records for member in self._members]
        keys = dict.fromkeys(key for row in rows for key in row)
        columns = {key: [row.get(key, math.nan) for row in rows] for key in keys}
        if self._due:
            self._journal.record(self._table.id, time, columns)
            self.ports["recorded"] = self._number, columns
        if self._wire_buffer:
            states = as_columns([numbers_held(member.agent) for member in self._members])
            self.ports["feed"] = self._wire_buffer.hold(time, until, states | as_columns(rows))
        for row in rows if keys else ():
            row.clear()

    def _call(self, member: TeamMember, time: int, method: Callable[..., T], *arguments: object) -> T:
        try:
            return method(*arguments)
        except BadSetpoint as error:
            code = type(member.agent).control.__code__
            home = f"{code.co_filename}:{code.co_firstlineno}"
            raise RunError(f"{member.name} failed at {self._clock.text(time)}: it {error} ({home})") from None
        except BadForecast as error:
            raise RunError(f"{member.name} failed at {self._clock.text(time)}: {error}") from error.__cause__
        except (Exception, SystemExit) as error:
            raise RunError(f"{member.name} failed at {self._clock.text(time)}: {explain(error)}") from error
