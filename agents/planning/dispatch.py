"""The least-cost dispatch of a site: a block for each device, and a balance for each section of the network."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from agents.planning import blocks
from agents.planning.balance import balance_island, trade_with_main_grid
from agents.planning.plan import Plan
from agents.planning.problem import Problem, Solution, Term
from agents.planning.schedule import Fixed, Schedule
from agents.planning.window import DeviceView, Window
from cosim.grid import Section


class Dispatch:
    """A planner may add constraints and costs to `problem` before it solves.

    `block` schedules a commanded device. With `sections`, the devices elsewhere are left out.
    """

    def __init__(
        self,
        window: Window,
        block: Callable[[Problem, DeviceView[Any]], Schedule] = blocks.schedule,
        sections: Sequence[Section] | None = None,
    ) -> None:
        seen, scenario = window.seen, window.seen.site.scenario
        self.window, self.problem = window, Problem(window)
        self.schedules: dict[str, Schedule] = {}
        # Nobody knows when an outage ends, so it lasts for the whole window.
        sections = scenario.grid.sections(seen.outages) if sections is None else sections
        commanded, planned = set(seen.site.reach), {node for section in sections for node in section.nodes.tolist()}
        for name, device in scenario.devices.items():
            if device.node not in planned:
                continue
            view = DeviceView(name, device.model, window)
            if name in seen.outages.devices:
                self.schedules[name] = Schedule.fixed(np.zeros(len(window.hours)))
            else:
                self.schedules[name] = (
                    block(self.problem, view) if name in commanded else Schedule.fixed(blocks.expect(view))
                )

        self._exchange_kw = self.draw_kw([])
        for section in sections:
            here = scenario.devices_at(section.nodes)
            if section.connected:
                self._exchange_kw = self.draw_kw(here, section.own_kw)
                trade_with_main_grid(self.problem, self._exchange_kw)
            elif commanded.intersection(here):
                loads = [name for name in here if scenario.devices[name].model.role == "load"]
                balance_island(self.problem, self.draw_kw(here, section.own_kw), self.draw_kw(loads, section.own_kw))

    def draw_kw(self, devices: Iterable[str], beside_kw: float = 0.0) -> list[Term]:
        """What the devices draw together in each step."""
        schedules = [self.schedules[name] for name in devices]
        known_kw = sum(
            (s.known_kw for s in schedules if isinstance(s, Fixed)), np.full(len(self.window.hours), beside_kw)
        )
        powers = [schedule.power_kw for schedule in schedules if not isinstance(schedule, Fixed)]
        return [self.problem.total(terms) for terms in zip(known_kw.tolist(), *powers, strict=True)]

    def plan(self, solution: Solution) -> Plan:
        schedules = self.schedules.items()
        return Plan(
            edges=self.window.edges,
            exchange_kw=solution.values(self._exchange_kw),
            power_kw={name: schedule.power_in(solution) for name, schedule in schedules},
            setpoints={name: told for name, schedule in schedules if (told := schedule.setpoints_in(solution))},
            states={
                name: {key: solution.values(terms) for key, terms in schedule.states.items()}
                for name, schedule in schedules
                if schedule.states
            },
        )
