"""When events hold, and where they cut the steps of the plant."""

from bisect import bisect_right

from cosim.grid import Outages
from cosim.scenario.delays import Delays, first_after
from cosim.scenario.scenario import Scenario


class Timeline:
    """Every simulator works this out for itself, so all agree on the cuts without a message.

    While a part of the network may be an island, the plant runs in *lockstep*: each step of any component cuts the
    steps of the devices and the grid. An imbalance is then shared out before anyone acts on a state that it changes.
    The same holds throughout a run with inverter curves or tap changers, which settle within the power flow.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._duration = scenario.clock.duration
        self._grid_step, self.delays = scenario.grid_step, Delays(scenario)
        self._of_links = [*self.delays.readings, *(each for own in self.delays.orders.values() for each in own)]
        self._link_edges = {moment for e in scenario.events if e.agent is not None for moment in (e.at, e.until)}
        faults = [event for event in scenario.events if event.agent is None]
        moments = {moment for event in faults for moment in (event.at, event.until) if 0 < moment < self._duration}
        self._edges = [0, *sorted(moments), self._duration]
        self._has_events = bool(moments)
        self._outages = []
        for start in self._edges[:-1]:
            active = [event for event in faults if event.at <= start < event.until]
            self._outages.append(
                Outages(
                    grid=scenario.grid.islanded or any(event.kind == "grid_outage" for event in active),
                    lines=frozenset(scenario.grid.find_line(e.line) for e in active if e.line is not None),
                    devices=frozenset(event.device for event in active if event.device is not None),
                )
            )
        cut_off = {int(n) for part in scenario.grid.sections(Outages()) if not part.connected for n in part.nodes}
        stranded = any(device.node in cut_off for device in scenario.devices.values())
        always = stranded or bool(scenario.regulated)
        self._lockstep = [always or outages.grid or bool(outages.lines) for outages in self._outages]
        self._steps = {scenario.grid_step, *(fleet[0].step for fleet in scenario.fleets)}
        self._steps |= {team[0].step for team in scenario.teams}

    @property
    def all_outages(self) -> list[Outages]:
        return list(dict.fromkeys(self._outages))

    def outages(self, time: float) -> Outages:
        return self._outages[self._period(time) if self._has_events else 0]

    def in_lockstep(self, time: float) -> bool:
        return self._lockstep[self._period(time) if self._has_events else 0]

    def next_cut(self, time: int, step: int) -> int:
        """Where the part of a step that begins at `time` ends."""
        period = self._period(time) if self._has_events else 0
        if self._lockstep[period]:
            end = self._edges[period + 1]
            for size in self._steps:
                if (cut := (time // size + 1) * size) < end:
                    end = cut
            return first_after(time, self._of_links, end) if self._of_links else end
        return min(self._edges[period + 1], (time // step + 1) * step)

    def next_grid_cut(self, time: int) -> int:
        """The grid also ends a part where a late link reads its measurements."""
        return first_after(time, self.delays.readings, self.next_cut(time, self._grid_step))

    def next_event(self, time: int) -> int:
        """When an outage of any kind next begins or ends, or else the end of the run."""
        return min([self._edges[self._period(time) + 1], *(moment for moment in self._link_edges if moment > time)])

    def next_lockstep(self, time: int) -> int | None:
        """The first moment from `time` on at which the plant is in lockstep."""
        for period in range(self._period(time), len(self._lockstep)) if time < self._duration else ():
            if self._lockstep[period]:
                return max(time, self._edges[period])
        return None

    def delay(self, agent: str, time: int) -> int | None:
        return self.delays.of(agent, time)

    def _period(self, time: float) -> int:
        return bisect_right(self._edges, time, 0, len(self._outages)) - 1
