"""The agent: a task for each section of the network, a plan from their courses, and setpoints that switch."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from agents.network.limits import check_balanced
from agents.planning.blocks import block_of
from agents.planning.parts.tank import store_of
from agents.planning.plan import Plan
from agents.planning.planner import NEVER, Planner
from agents.planning.unsolved import exchange_kw
from agents.planning.window import DeviceView, Window
from agents.switch_control.expectation import Expectation
from agents.switch_control.problem import SwitchProblem, SwitchSchedule
from agents.switch_control.pulses import AllowedLevels, Parts, joined, without_short_parts
from agents.switch_control.solve import Pump, best_course
from agents.switch_control.terminal_value import Diary
from agents.switch_control.voltage import ConnectedFeeder
from cosim.agent import Setpoints
from cosim.clock import HOUR, Array
from cosim.errors import Caution
from cosim.grid import Outages, Section
from cosim.model import Model
from cosim.observation import Observation
from cosim.parameters import Duration, Step
from cosim.site import Site

_SLIVER_S = 0.1
"""A part shorter than this is the solver's rounding, with or without post-treatment."""


@dataclass(frozen=True)
class _District:
    """A section of the network, with the towers and plants in it that are in service. The towers are first."""

    section: Section
    names: list[str]
    feeder: ConnectedFeeder | None
    diary: Diary


class SwitchControl(Planner):
    """Closes the gap between supply and demand with water towers and biogas plants, within the voltage limits.

    It picks the instant inside each step at which a pump switches, and a biogas power for each side of it. Its other
    devices follow their local rules. Under a parent they get the parent's setpoints, and the gap is that between
    what all its devices draw and what was planned for them. Records `planned_exchange_kw`.
    """

    horizon: Step = 14 * HOUR
    """How far it plans ahead, rounded up to whole steps."""
    pump: Pump = "switch"
    """`switch`: at any instant. `relaxed`: planned at any power, and run as a duty. `on_off`: between steps only."""
    min_pulse: Duration = 60
    """A shorter pulse or pause is removed or stretched, and pulses are joined across steps. `0s` turns that off."""
    end_value: bool = True
    """Value the water and gas that a window leaves, by what they would do in a day like the last ones."""
    first_step: Literal["forecast", "sensed"] = "forecast"
    """`sensed`: for the step that begins it takes demand and weather from its sensors, and not from the forecast."""

    _tanks: list[str] = []
    _districts: list[_District] = []
    _divided_for: Outages | None = None
    _courses: list[tuple[list[str], SwitchProblem, SwitchSchedule]] = []

    def can_command(self, model: Model) -> bool:
        """Loads and plants that it lists make up its area. Any other kind is likely meant to be moved."""
        return model.role in ("load", "renewable") or _has_tank(model)

    def check(self, site: Site) -> Iterable[str]:
        yield from super().check(site)
        yield from check_balanced(site)
        if site.scenario.regulated:
            yield Caution("plans with the taps as they stand, and without inverter curves")

    def prepare(self, site: Site) -> None:
        models = {name: site.scenario.devices[name].model for name in site.reach}
        tanks = [name for name, model in models.items() if _has_tank(model)]
        self._tanks = sorted(tanks, key=lambda name: not _is_pump(models[name]))

    def control(self, seen: Observation) -> Setpoints:
        for feeder in (district.feeder for district in self._districts if district.feeder):
            feeder.view = seen.network()
        if not self._tanks and seen.span.start == 0:
            seen.warn("it commands no water_tower and no biogas_plant, so it has nothing to close the gap with")
        if self._plan and not self._plan.covers(seen.span.start) and self.replan != NEVER:
            self._due = 0  # its plan ended early, with the parent's
        return super().control(seen)

    def follows_parent(self, seen: Observation) -> bool:
        """Never as it stands: a parent's plan has no switching instants."""
        return False

    def make_plan(self, window: Window) -> Plan | None:
        seen, window = window.seen, replace(window, senses_first_step=self.first_step == "sensed")
        self._read_in = window
        above: Plan | None = seen.from_parent if super().follows_parent(seen) else None
        if above:
            steps = max(int(window.edges.searchsorted(above.edges[-1], "right")) - 1, 1)
            window = replace(window, edges=window.edges[: steps + 1], applied=min(window.applied, steps))
        if seen.outages != self._divided_for:
            self._divide(seen)
        expected = Expectation(window, {name for district in self._districts for name in district.names}, above)
        courses = []
        for district in self._districts:
            task = self._task(district, window, expected, follows=above is not None)
            if (course := best_course(task, self.pump, self.time_limit, self.gap)) is None:
                return None
            if not course.optimal:
                self.note_unfinished(seen)
            courses.append((district.names, task, course))
        self._courses = courses
        return self._as_plan(window, expected)

    def carry_out(self, plan: Plan, seen: Observation) -> Setpoints:
        setpoints: dict[str, Any] = dict(super().carry_out(plan, seen))
        if super().follows_parent(seen):
            setpoints |= seen.from_parent.setpoints_over(
                seen.span, (n for n in seen.site.devices if n not in self._tanks)
            )
        if plan.covers(seen.span.start):
            for names, task, course in self._courses:
                parts = self._treated(names, task, course, plan.step_at(seen.span.start), seen)
                moments_s = [0.0, *np.cumsum(parts.seconds[:-1]).tolist()]
                for name, power_kw in zip(names, parts.power_kw.T.tolist(), strict=True):
                    if name in setpoints:
                        setpoints[name] = [
                            {"after_s": s, "p_kw": kw} for s, kw in zip(moments_s, power_kw, strict=True)
                        ]
        return setpoints

    def _divide(self, seen: Observation) -> None:
        """Nobody knows when an outage ends, so it lasts for the whole window. An island's voltages are not planned."""
        scenario, outages = seen.site.scenario, seen.outages
        self._districts, self._divided_for = [], outages
        for section in scenario.grid.sections(outages):
            names = [n for n in self._tanks if scenario.devices[n].node in section.nodes and n not in outages.devices]
            if names:
                has_voltages = section.connected and len(section.nodes) > 1
                feeder = ConnectedFeeder(seen.network(), [scenario.devices[n] for n in names]) if has_voltages else None
                self._districts.append(_District(section, names, feeder, Diary()))

    def _task(self, district: _District, window: Window, expected: Expectation, follows: bool) -> SwitchProblem:
        models: list[Any] = [window.seen.site.scenario.devices[name].model for name in district.names]
        stores = [store_of(DeviceView(name, model, window)) for name, model in zip(district.names, models, strict=True)]
        task = SwitchProblem(
            stores,
            towers=sum(map(_is_pump, models)),
            gap_kw=expected.gap_kw(district.section),
            steps=len(window.hours),
            applied=window.applied,
            voltages=district.feeder.ahead(expected.at_nodes_kva(), window.upstream_pu()) if district.feeder else None,
            planned_kw=np.array([expected.planned_kw(name) for name in district.names]).T if follows else None,
            room_kw=expected.room_kw(district.section, window.seen.state("grid", "losses_kw")),
            pulses_count=window.scenario.grid_step < window.site.step or window.site.has_operator,
        )
        return district.diary.with_sequel(task, window) if self.end_value and not follows else task

    def _as_plan(self, window: Window, expected: Expectation) -> Plan:
        """With mean powers, which a child's pump runs as a duty."""
        reach, power_kw = set(window.seen.site.reach), dict(expected.power_kw)
        setpoints = {name: told for name, told in expected.setpoints.items() if name in reach}
        states: dict[str, dict[str, Array]] = {}
        for names, task, course in self._courses:
            for name, store, mean_kw in zip(names, task.stores, course.mean_kw.T, strict=True):
                power_kw[name], setpoints[name] = mean_kw[: task.steps], {"p_kw": mean_kw[: task.steps]}
                states[name] = {"volume_m3": store.levels_kwh(mean_kw)[: task.steps + 1] * store.m3_per_kwh}
        return Plan(window.edges, exchange_kw(window, power_kw), power_kw, setpoints, states)

    def _treated(
        self, names: list[str], task: SwitchProblem, course: SwitchSchedule, step: int, seen: Observation
    ) -> Parts:
        parts = Parts(course.shares[step] * (seen.span.end - seen.span.start), course.power_kw[step]).lasting()
        if len(parts.seconds) == 1:
            return parts
        volume_m3 = np.array([seen.state(name, "volume_m3") for name in names])
        room = AllowedLevels.of(task, step, volume_m3 / [store.m3_per_kwh for store in task.stores])
        parts = without_short_parts(parts, max(self.min_pulse, _SLIVER_S), room)
        if not self.min_pulse:
            return parts
        return joined(parts, np.array([seen.state(name, "running") > 0 for name in names[: task.towers]]), room)


def _has_tank(model: Model) -> bool:
    return block_of(model).tank is not None


def _is_pump(tank: Model) -> bool:
    return tank.role == "load"
