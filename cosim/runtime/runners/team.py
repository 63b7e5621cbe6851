"""The runner of the agents that share a kind, a step and a depth."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar, cast

from cosim.agent import Agent
from cosim.clock import Span
from cosim.errors import RunError, explain
from cosim.observation import Desk, Observation
from cosim.parameters import fresh
from cosim.results.journal import Journal, Table
from cosim.runtime.runners.links import Link, latest
from cosim.runtime.runners.messages import Inputs, Order
from cosim.runtime.runners.meters import snapshot
from cosim.runtime.runners.orders import BadSetpoint, Clerk
from cosim.scenario.scenario import Scenario
from cosim.scenario.timeline import Timeline
from cosim.sensing.forecasts import Forecasts
from cosim.sensing.measurements import Measurements, Snapshot
from cosim.sensing.predictors.base import BadForecast
from cosim.sensing.sensors import SensorNoise
from cosim.site import Site

T = TypeVar("T")


@dataclass
class _Member:
    name: str
    agent: Agent
    desk: Desk
    link: Link
    clerk: Clerk


class TeamRunner:
    """Phases: `report`, from the bottom of the hierarchy up, if the kind has one; then `control`, from the top down."""

    def __init__(self, scenario: Scenario, number: int, timeline: Timeline, journal: Journal) -> None:
        self._number, seats = number, scenario.teams[number]
        self.ports: dict[str, Any] = {"orders": {}, "down": {}, "up": {}}
        self._clock, self._step, self._timeline, self._journal = scenario.clock, seats[0].step, timeline, journal
        self._table = Table(f"agents-{number}", [seat.name for seat in seats], self._step, "agent", seats[0].kind)
        journal.declare(self._table)

        forecasts, elements = Forecasts(scenario, journal), scenario.grid.elements
        measured = {name: ("vm_pu", position) for position, name in enumerate(elements.buses)}
        measured |= {name: ("loading_percent", position) for position, name in enumerate(elements.branches)}
        self._members, self._noise, self._is_first = [], SensorNoise(scenario), number == 0
        for seat in seats:
            site = Site(scenario, seat.name)
            link = Link(seat.name, seat.agent.on_site, timeline)
            member = _Member(
                seat.name,
                cast(Agent, fresh(seat.agent)),
                Desk(site, forecasts, journal, measured, self._noise),
                link,
                Clerk(site),
            )
            self._call(member, 0, member.agent.prepare, site)
            self._members.append(member)
        agents, sites = [m.agent for m in self._members], [m.desk.site for m in self._members]
        self._call(self._members[0], 0, agents[0].prepare_team, agents, sites)
        self._snapshot: Snapshot | None = None
        self._seen: list[Observation] = []

    def report(self, time: int, inputs: Inputs) -> int:
        self._observe(time, inputs)
        for member, seen in zip(self._members, self._seen, strict=True):
            message = self._call(member, time, member.agent.report, seen)
            if message is not None and seen.site.parent is not None:
                member.link.post(seen.site.parent, message, time)
        self.ports["up"] = self._mail(upward=True)
        return time + self._step

    def control(self, time: int, inputs: Inputs) -> int:
        self._observe(time, inputs)
        orders: dict[int, list[Order]] = {}
        for member, seen in zip(self._members, self._seen, strict=True):
            setpoints = self._call(member, time, member.agent.control, seen)
            member.link.command(self._call(member, time, member.clerk.entries, setpoints), time, time + self._step)
            for fleet, sent in member.link.orders.items():
                orders.setdefault(fleet, []).extend(sent)
            for child, message in member.desk.outbox.items():
                member.link.post(child, message, time)
            member.desk.outbox.clear()
        self.ports["orders"], self.ports["down"] = orders, self._mail(upward=False)
        self._record(time)
        if time + self._step >= self._clock.duration:
            for member in self._members:
                for kpi, value in self._call(member, time, member.agent.kpis).items():
                    self._journal.count(kpi, float(value))
            for text in self._noise.unused(self._snapshot) if self._is_first and self._snapshot else ():
                self._journal.warn("sensors", text, time)
        return time + self._step

    def _observe(self, time: int, inputs: Inputs) -> None:
        """Take in the mail, and the measurements if this is the first phase of the second."""
        for mail in (*inputs.get("down", ()), *inputs.get("up", ())):
            for member in self._members:
                for sender, letters in mail.get(member.name, {}).items():
                    if letter := latest(letters, time):
                        member.desk.inbox[sender] = letter
        if self._snapshot is not None and self._snapshot.time == time:
            return
        now = snapshot(time, inputs)
        taken, self._snapshot = Measurements(now, self._snapshot or now), now
        span = Span(time, min(time + self._step, self._clock.duration), self._clock)
        self._seen = []
        for member in self._members:
            received = member.link.measurements(taken)
            outages = self._timeline.outages(received.now.time)
            linked = self._timeline.delay(member.name, time) is not None
            self._seen.append(Observation(member.desk, span, received, outages, linked))

    def _mail(self, upward: bool) -> dict[str, dict[str, Any]]:
        mail: dict[str, dict[str, Any]] = {}
        for member in self._members:
            for recipient, letters in member.link.letters.items():
                if (recipient == member.desk.site.parent) == upward:
                    mail.setdefault(recipient, {})[member.name] = letters
        return mail

    def _record(self, time: int) -> None:
        rows = [member.desk.records for member in self._members]
        keys = dict.fromkeys(key for row in rows for key in row)
        columns = {key: [row.get(key, math.nan) for row in rows] for key in keys}
        self._journal.record(self._table.id, time, columns)
        self.ports["recorded"] = self._number, columns
        for row in rows:
            row.clear()

    def _call(self, member: _Member, time: int, method: Callable[..., T], *arguments: object) -> T:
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
