"""Supervisory control and data acquisition (Girbau-Llistuella et al. 2017, section 2)."""

from collections.abc import Iterable, Iterator
from typing import Self

import numpy as np
from pydantic import model_validator

from agents.follower import Follower, amended
from agents.network.breaches import breaches
from agents.network.levers import Told
from agents.planning.plan import Plan
from cosim.agent import Setpoints
from cosim.clock import Span
from cosim.errors import hint, listing
from cosim.observation import Observation
from cosim.parameters import Duration, Name, Parameters
from cosim.site import Site

_OF_THE_GRID = ("p_kw", "q_kvar", "losses_kw")


class Rule(Parameters):
    """An operator's rule: an alarm, and setpoints that overrule the plan, while a measurement is out of bounds."""

    watch: Name
    """A device, `grid`, or a bus or branch such as `bus:2`."""
    attribute: str
    """Its measurement, such as `soc`, `p_kw` or `vm_pu`."""
    above: float | None = None
    """The rule fires above this value."""
    below: float | None = None
    """The rule fires below this value."""
    set: dict[Name, dict[str, float]] = {}
    """Setpoints by device, such as `{diesel: {p_kw: -20}}`."""
    hold: Duration = 0
    """How long the setpoints stay after the rule last fired."""

    @model_validator(mode="after")
    def _has_a_bound(self) -> Self:
        if self.above is None and self.below is None:
            raise ValueError("needs `above` or `below`")
        return self

    def passed_bound(self, value: float) -> str | None:
        if self.above is not None and value > self.above:
            return f"above {self.above:g}"
        return f"below {self.below:g}" if self.below is not None and value < self.below else None

    def mistakes(self, site: Site) -> Iterator[str]:
        devices, elements = site.scenario.devices, site.scenario.grid.elements
        measured = {"grid": _OF_THE_GRID} | dict.fromkeys(elements.buses, ("vm_pu",))
        measured |= dict.fromkeys(elements.branches, ("loading_percent",))
        if self.watch not in devices and self.watch not in measured:
            yield f"there is no device, bus or branch {self.watch!r}.{hint(self.watch, [*devices, *measured])}"
        elif self.watch in measured and self.attribute not in measured[self.watch]:
            yield f"{self.watch} has no measurement {self.attribute!r}.{hint(self.attribute, measured[self.watch])}"
        for name, setpoint in self.set.items():
            if name not in site.reach:
                yield f"neither it nor an agent below it commands {name!r}.{hint(name, site.reach)}"
            elif (commands := devices[name].model.commands) is not None:
                yield from (f"{name} takes no {key!r}.{hint(key, commands)}" for key in setpoint if key not in commands)


class Scada(Follower):
    """Passes plans down and measurements up, applies the operator's rules, and raises alarms.

    Alarms are warnings that start with `alarm`: a limit that is breached, an outage, an agent that has fallen silent,
    and a rule that fires. Records `alarms`, how many are raised, and `reported_kw`, the draw that is reported to it.
    """

    rules: list[Rule] = []
    """Each is `{watch, attribute, above, below, set, hold}`."""

    _held_until: dict[int, float] = {}
    _overruling: bool = False

    def check(self, site: Site) -> Iterable[str]:
        return (f"rule {n}: {mistake}" for n, rule in enumerate(self.rules) for mistake in rule.mistakes(site))

    def control(self, seen: Observation) -> Setpoints:
        status, plan = self.report(seen), self.plan(seen)
        alarms = [*self._grid_alarms(seen), *self._link_alarms(seen, status.silent), *self._apply_rules(seen)]
        for text, severity in alarms if seen.linked else ():
            seen.warn(f"alarm: {text}", severity)
        if not seen.linked:
            seen.warn("alarm: its own link is down")
        seen.record(alarms=len(alarms) if seen.linked else 1, reported_kw=status.p_kw)

        overruled = self._overruled(seen.span.start)
        if overruled or self._overruling:
            power_kw = {name: setpoint["p_kw"] for name, setpoint in overruled.items() if "p_kw" in setpoint}
            plan = amended(plan, seen.span, overruled, power_kw, {})
            seen.send(plan)
        elif self.hears(seen, seen.site.parent):
            seen.send(seen.from_parent)
        self._overruling = bool(overruled)
        return plan.setpoints_at(seen.span.start, seen.site.devices) if isinstance(plan, Plan) else {}

    def _grid_alarms(self, seen: Observation) -> Iterator[tuple[str, float]]:
        grid, outages = seen.site.scenario.grid, seen.outages
        if seen.span.start > 0:
            vm_pu = np.array([seen.state(bus, "vm_pu") for bus in grid.elements.buses])
            loading_percent = np.array([seen.state(branch, "loading_percent") for branch in grid.elements.branches])
            last = Span(seen.span.start - seen.site.step, seen.span.start, seen.site.clock)
            for text, excess in breaches(grid, vm_pu, loading_percent, seen.state("grid", "p_kw"), last):
                yield f"past {text}", excess
        if outages.grid and not grid.islanded:
            yield "the main grid is out", 0
        for name in (*(grid.elements.branches[line] for line in sorted(outages.lines)), *sorted(outages.devices)):
            yield f"{name} is out of service", 0

    def _link_alarms(self, seen: Observation, silent: tuple[str, ...]) -> Iterator[tuple[str, float]]:
        parent = seen.site.parent
        if parent is not None and np.isfinite(seen.age(parent)) and not self.hears(seen, parent):
            yield f"nothing arrives from {parent}", 0
        if silent:
            yield f"no report arrives from {listing(silent)}", 0

    def _apply_rules(self, seen: Observation) -> Iterator[tuple[str, float]]:
        for number, rule in enumerate(self.rules):
            # Before the first step only states have been measured.
            if seen.span.start == 0 and not _is_state(seen, rule):
                continue
            value = seen.state(rule.watch, rule.attribute)
            if bound := rule.passed_bound(value):
                self._held_until[number] = seen.span.start + max(rule.hold, 1)
                yield f"{rule.attribute} of {rule.watch} is {value:.5g}, {bound}", 0

    def _overruled(self, now: float) -> Told:
        """Where two rules set one device, the later one wins."""
        held = (rule for number, rule in enumerate(self.rules) if self._held_until.get(number, 0) > now)
        return {name: setpoint for rule in held for name, setpoint in rule.set.items()}


def _is_state(seen: Observation, rule: Rule) -> bool:
    return rule.watch in seen.site.scenario.devices and rule.attribute in seen.states(rule.watch)
