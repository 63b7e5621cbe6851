"""A scenario's devices, grid and agents as three plain simulators, for a user's own `mosaik.World`."""

import math
from collections.abc import Iterable, Mapping
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np

from cosim.coupling import Attached
from cosim.errors import InputError, hint
from cosim.fleet import Arrays
from cosim.runtime.failures import NamingFailures
from cosim.runtime.foreign.nested import NestedRun
from cosim.runtime.runners.devices import FleetRunner
from cosim.runtime.runners.messages import Order, SetpointEntry
from cosim.runtime.runners.router import Router
from cosim.runtime.runners.setpoint_validator import setpoints_at, switches
from cosim.runtime.runners.team import TeamRunner
from cosim.runtime.scalar_simulator import SET, ScalarSimulator, commands, trial
from cosim.sensing.measurements import FleetReport, GridReport, Piece

_POWERS = ("p_kw", "q_kvar")
_EXCHANGE = (*_POWERS, "losses_kw")


class Devices(ScalarSimulator):
    """Each `Device` takes `set_p_kw` and the like. It gives its records for the step that begins, and its states at
    that step's end."""

    def attributes(self) -> dict[str, Iterable[str]]:
        self._runners: dict[str, FleetRunner] = {}
        self._nested: dict[str, NestedRun] = {}
        self._due: dict[str, int] = {}
        return {"Device": self.device_attributes()}

    def add(self, model: str, name: Any) -> str:
        alone = replace(self.scenario, devices={name: self.device(name)}, agents={})
        if isinstance(self.device(name).model, Attached):
            self._nested[name] = self.cleanup.enter_context(closing(NestedRun(alone, name, self.journal)))
        else:
            self._runners[name] = FleetRunner(alone, 0, self.timeline, self.journal)
            self.cleanup.callback(self._runners[name].close)
        self._due[name] = 0
        return str(name)

    def step(self, time: int, inputs: Any, max_advance: int) -> int:
        for name, sent in self.numbers(inputs, time).items():
            if self._due[name] == time and name in self._nested:
                row = self._nested[name].step(
                    {entry.attribute: sent[SET + entry.attribute] for entry in self._entries(name, sent)}
                )
                self.values[name] = {key: float(values[0]) for key, values in row.items()}
                self._due[name] += self.device(name).step
            elif self._due[name] == time:
                runner, order = self._runners[name], Order(time, time + 1, self._entries(name, sent))
                with NamingFailures(name, self.scenario.clock, time):
                    self._due[name] = int(runner.declare(time, {"orders": [{0: [order]}]}))
                report = runner.ports["report"]
                outputs = runner.combined(report.pieces) | report.after
                self.values[name] = {key: float(values[0]) for key, values in outputs.items()}
        return min(self._due.values(), default=self.scenario.clock.duration)

    def _entries(self, name: str, sent: Mapping[str, float]) -> list[SetpointEntry]:
        taken = [SET + key for key in commands(self.device(name))]
        for attribute in set(sent).difference(taken):
            raise InputError(f"{name} has no input {attribute!r}.{hint(SET + attribute, taken)}")
        return [SetpointEntry(key.removeprefix(SET), 0, value, 0, math.inf) for key, value in sent.items()]


class _Network(ScalarSimulator):
    """Has the entities `Grid`, `Bus` and `Branch`, whose IDs are the names that results give them."""

    def add(self, model: str, name: Any) -> str:
        grid = self.scenario.grid
        if model == "Bus":
            position = grid.find_bus(name)[1]
            return "bus" if position is None else grid.elements.buses[position]
        if model == "Branch":
            return name if name in grid.elements.branches else grid.elements.branches[grid.find_line(name)]
        return "grid"


class Grid(_Network):
    """Each `Bus` takes the sum of the `p_kw` and `q_kvar` drawn there. Every step is one AC power flow."""

    def attributes(self) -> dict[str, Iterable[str]]:
        self._plant = self.scenario.grid.plant()
        self._nodes: dict[str, int] = {}
        return {"Grid": _EXCHANGE, "Bus": (*_POWERS, "vm_pu"), "Branch": ("loading_percent",)}

    def add(self, model: str, name: Any) -> str:
        entity = super().add(model, name)
        if model == "Bus":
            self._nodes[entity] = self.scenario.grid.find_bus(name)[0]
        return entity

    def step(self, time: int, inputs: Any, max_advance: int) -> int:
        grid, sent = self.scenario.grid, self.numbers(inputs, time)
        kva = np.zeros(grid.node_count, complex)
        for entity, node in self._nodes.items():
            kva[node] += complex(sent[entity].get("p_kw", 0), sent[entity].get("q_kvar", 0))
        flow = self._plant.solve(kva)
        if not flow.converged:
            self.journal.warn("grid", "the power flow has no solution", time)
        exchange = (flow.exchange_kva.real, flow.exchange_kva.imag, flow.losses_kw)
        found = {"grid": dict(zip(_EXCHANGE, map(float, exchange), strict=True)), "bus": {"vm_pu": 1.0}}
        found |= {bus: {"vm_pu": vm} for bus, vm in zip(grid.elements.buses, flow.vm_pu.tolist(), strict=True)}
        for branch, loading in zip(grid.elements.branches, flow.loading_percent.tolist(), strict=True):
            found[branch] = {"loading_percent": loading}
        self.values = {entity: found[entity] for entity in self.values}
        return time + self.scenario.grid_step


class Agents(_Network):
    """The scenario's whole hierarchy. Each `Device` is a terminal that takes measurements and gives `set_p_kw` and
    the like, or None while there is no setpoint. What is not measured keeps its value of the start."""

    def attributes(self) -> dict[str, Iterable[str]]:
        scenario, elements = self.scenario, self.scenario.grid.elements
        if any(isinstance(seat.agent, Attached) for seat in scenario.agents.values()):
            raise InputError("an agent is a mosaik simulator. Start that in your world, and connect it in its place")
        self._teams = [TeamRunner(scenario, n, self.timeline, self.journal) for n in range(len(scenario.teams))]
        for team in self._teams:
            self.cleanup.callback(team.close)
        self._due, self._router = [0] * len(self._teams), Router(scenario)
        self._reports = []
        for number, fleet in enumerate(scenario.fleets):
            state = trial(scenario, fleet)[0]
            self._reports.append(FleetReport(number, 0, 0, state, state, np.zeros(len(fleet), complex), ()))
        nothing = dict.fromkeys(_EXCHANGE, 0.0)
        self._flows = GridReport(0, nothing, nothing, np.ones(len(elements.buses)), np.zeros(len(elements.branches)))
        return {"Device": self.device_attributes(), "Grid": _EXCHANGE, "Bus": ["vm_pu"], "Branch": ["loading_percent"]}

    def add(self, model: str, name: Any) -> str:
        return self.device(name).name if model == "Device" else super().add(model, name)

    def step(self, time: int, inputs: Any, max_advance: int) -> int:
        sent = self.numbers(inputs, time)
        self._reports = [self._measure_fleet(report, sent, time) for report in self._reports]
        self._flows = self._measure_grid(sent, time)
        due = [number for number, moment in enumerate(self._due) if moment == time]
        for teams in self._router.rounds(time):
            for number in teams:
                self._call(number, "negotiate", time)
        for number in reversed(due):
            if self.scenario.teams[number][0].reports:
                self._call(number, "report", time)
        for number in due:
            self._due[number] = self._call(number, "control", time)
        return self._give_setpoints(time, min(self._due, default=self.scenario.clock.duration))

    def _call(self, team: int, method: str, time: int) -> int:
        runner, inputs = self._teams[team], self._router.deliver(team, method, time)
        next_time: int = getattr(runner, method)(time, inputs | {"report": self._reports, "flows": [self._flows]})
        self._router.collect(runner.ports["sent"])
        return next_time

    def _measure_fleet(self, last: FleetReport, sent: Mapping[str, Mapping[str, float]], time: int) -> FleetReport:
        devices = self.scenario.fleets[last.fleet]
        state: Arrays = {key: values.copy() for key, values in last.after.items()}
        powers = {key: np.zeros(len(devices)) for key in _POWERS}
        for position, device in enumerate(devices):
            for key, value in sent.get(device.name, {}).items():
                column = powers[key] if key in powers else state.setdefault(key, np.full(len(devices), np.nan))
                column[position] = value
        pieces = [Piece(last.end, time, powers)]
        return FleetReport(last.fleet, last.end, time, last.after, state, last.drawn_by(last.end), pieces)

    def _measure_grid(self, sent: Mapping[str, Mapping[str, float]], time: int) -> GridReport:
        last, elements = self._flows, self.scenario.grid.elements
        latest = {**last.latest, **sent.get("grid", {})}
        totals = {key: total + latest[key] * (time - last.end) for key, total in last.totals.items()}
        vm_pu = np.array([sent.get(bus, {}).get("vm_pu", 1.0) for bus in elements.buses])
        loading = np.array([sent.get(branch, {}).get("loading_percent", 0.0) for branch in elements.branches])
        members = self.scenario.members.values()
        members_kw = np.array([sum(sent.get(name, {}).get("p_kw", 0) for name in each.devices) for each in members])
        kw_s = (last.members_kw_s if last.end else 0) + members_kw * (time - last.end)
        return GridReport(time, totals, latest, vm_pu, loading, members_kw=members_kw, members_kw_s=kw_s)

    def _give_setpoints(self, time: int, until: int) -> int:
        """Gives the next moment at which one changes, which may lie inside an agent's step."""
        for number, fleet in enumerate(self.scenario.fleets):
            sent = (order for team in self._teams for order in team.ports["orders"].get(number, ()))
            orders = [order for order in sent if order.begins <= time < order.expires]
            setpoints = setpoints_at(orders, time, len(fleet))
            until = min([until, *(math.ceil(moment) for moment in switches(orders, time, until) if moment > time)])
            for position, device in enumerate(fleet):
                if device.name in self.values:
                    given = {key: float(v[position]) for key, v in setpoints.items() if not np.isnan(v[position])}
                    self.values[device.name] = {SET + key: given.get(key) for key in commands(device)}
        return until
