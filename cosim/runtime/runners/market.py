"""The runner that meters what microgrids take from the market."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from cosim.clock import HOUR, Array, Mask
from cosim.grid import Outages
from cosim.results.journal import Journal, JournalTable
from cosim.runtime.runners.messages import Inputs
from cosim.scenario.scenario import AgentEntry, Scenario
from cosim.scenario.timeline import Timeline


def trading_teams(scenario: Scenario) -> list[int]:
    return [number for number, team in enumerate(scenario.teams) if team[0].agent.trades]


class _Account:
    """Agents of one step, each of which stands for a group of microgrids."""

    def __init__(self, table: JournalTable, group: Sequence[int]) -> None:
        """`group` has a position in the table for each microgrid, and one past its end for those that it leaves out."""
        self.table, self._group, self._count = table, np.array(group), len(table.names)
        self._start, self._kws = 0, np.zeros((2, len(group)))

    def add(self, kws: Array) -> None:
        self._kws += kws

    def close_step(self, end: int) -> tuple[int, Array, Array]:
        """The step's start, and each group's mean exchange with the market: as it was, and as it was planned."""
        start, means_kw = self._start, self._kws / (end - self._start)
        self._start, self._kws = end, np.zeros_like(means_kw)
        market_kw, planned_kw = (np.bincount(self._group, kw, self._count)[: self._count] for kw in means_kw)
        return start, market_kw.astype(float), planned_kw.astype(float)


class MarketRunner:
    """One phase, `meter`, on the last tick of a step. The market supplies what the devices drew, less the trades."""

    def __init__(self, scenario: Scenario, number: int, timeline: Timeline, journal: Journal) -> None:
        self._scenario, self._timeline, self._journal = scenario, timeline, journal
        self.ports: dict[str, Any] = {}
        teams = {number: scenario.teams[number] for number in trading_teams(scenario)}
        self._seats = seats = [seat for team in teams.values() for seat in team]
        bounds = np.cumsum([0, *map(len, teams.values())])
        self._places = {number: slice(*bounds[k : k + 2]) for k, number in enumerate(teams)}
        self._owners: dict[int, Any] = {}
        for owner, seat in enumerate(seats):
            for fleet, position in map(scenario.slots.__getitem__, seat.devices):
                if fleet not in self._owners:
                    self._owners[fleet] = np.full(len(scenario.fleets[fleet]), len(seats))
                self._owners[fleet][position] = owner
        self._own = [self._account(number, team, [seat.name for seat in seats]) for number, team in teams.items()]
        parents = [seat.parent for seat in seats]
        above = [(n, [seat for seat in team if seat.name in parents]) for n, team in enumerate(scenario.teams)]
        self._above = [self._account(number, team, parents) for number, team in above if team]
        self._connected: dict[Outages, Mask] = {}
        self._start, self._drawn_kws = 0, np.zeros(len(seats))

    def meter(self, time: int, inputs: Inputs) -> int:
        start, end, duration = self._start, self._next_cut(self._start), self._scenario.clock.duration
        if time < end - 1:
            return end - 1
        drawn_kws, (p2p_kw, planned_kw) = self._drawn_by(end, inputs), self._agreed(inputs["recorded"])
        market_kws = drawn_kws - self._drawn_kws - np.nan_to_num(p2p_kw) * (end - start)
        kws = np.array([market_kws * self._reach_the_grid(start), planned_kw * (end - start)])
        for account in (*self._own, *self._above):
            account.add(kws)
            if end % account.table.step == 0 or end == duration:
                self._record(account, end)
        self._start, self._drawn_kws = end, drawn_kws
        return duration if end == duration else self._next_cut(end) - 1

    def _account(self, number: int, team: Sequence[AgentEntry], holders: Sequence[str | None]) -> _Account:
        table = JournalTable(f"market-{number}", [seat.name for seat in team], team[0].step, "agent", team[0].kind)
        self._journal.declare(table)
        positions: dict[str | None, int] = {name: position for position, name in enumerate(table.names)}
        return _Account(table, [positions.get(name, len(team)) for name in holders])

    def _record(self, account: _Account, end: int) -> None:
        start, market_kw, planned_kw = account.close_step(end)
        row = {"market_kw": market_kw}
        if account in self._own:
            squares_kw2 = float(np.nansum((market_kw - planned_kw) ** 2))
            self._journal.count("plan_deviation_kw2h", squares_kw2 * (end - start) / HOUR)
        else:
            row["planned_exchange_kw"] = planned_kw
        self._journal.record(account.table.id, start, row)

    def _next_cut(self, time: int) -> int:
        return min(self._timeline.next_cut(time, account.table.step) for account in (*self._own, *self._above))

    def _drawn_by(self, time: int, inputs: Inputs) -> Array:
        """Of a fleet's two phases, the later one counts."""
        reports = {report.fleet: report for report in sorted(inputs.get("report", ()), key=lambda report: report.end)}
        count, drawn_kws = len(self._seats), np.zeros(len(self._seats))
        for fleet, owners in self._owners.items():
            drawn_kws += np.bincount(owners, reports[fleet].drawn_by(time).real, count)[:count]
        return drawn_kws

    def _agreed(self, rows: Sequence[tuple[int, Mapping[str, Any]]]) -> Array:
        agreed_kw = np.empty((2, len(self._seats)))
        for team, row in rows:
            for each_kw, record in zip(agreed_kw, ("p2p_kw", "planned_exchange_kw"), strict=True):
                each_kw[self._places[team]] = row.get(record, math.nan)
        return agreed_kw

    def _reach_the_grid(self, time: int) -> Mask:
        scenario, outages = self._scenario, self._timeline.outages(time)
        if outages not in self._connected:
            fed = {int(node) for part in scenario.grid.sections(outages) if part.connected for node in part.nodes}
            nodes = [{scenario.devices[name].node for name in seat.devices} for seat in self._seats]
            self._connected[outages] = np.array([bool(own & fed if own else fed) for own in nodes])
        return self._connected[outages]
