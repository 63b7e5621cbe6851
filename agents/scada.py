"""Supervisory control and data acquisition (Girbau-Llistuella et al. 2017, section 2)."""

from collections.abc import Iterable, Iterator

import numpy as np

from agents.common.fleet_copies import Told
from agents.common.follower import Follower, amended
from agents.network.limits import breaches, measured_voltages
from agents.scada_rules import ONLY_IN_AN_ISLAND, Rule
from cosim.agent import Setpoints
from cosim.clock import Span
from cosim.errors import listing
from cosim.observation import Observation
from cosim.site import Site


class Scada(Follower):
    """Passes plans down and measurements up, applies the operator's rules, and raises alarms.

    Alarms are warnings that start with `alarm`: a limit that is breached, an outage, an agent that has fallen silent,
    and a rule that fires. Records `alarms`, how many are raised, and `reported_kw`, the draw that is reported to it.
    """

    holds_the_exchange = True

    rules: list[Rule] = []
    """Each is `{watch, attribute, above, below, set, hold}`."""

    _held_until: dict[int, float] = {}
    _overruling: bool = False

    def check(self, site: Site) -> Iterable[str]:
        for number, rule in enumerate(self.rules):
            yield from (type(mistake)(f"rule {number}: {mistake}") for mistake in rule.mistakes(site))

    def control(self, seen: Observation) -> Setpoints:
        status, followed = self.report(seen), self.plan(seen)
        alarms = [*self._grid_alarms(seen), *self._link_alarms(seen, status.silent), *self._apply_rules(seen)]
        for text, severity in alarms if seen.linked else ():
            seen.warn(f"alarm: {text}", severity)
        if not seen.linked:
            seen.warn("alarm: its own link is down")
        seen.record(alarms=len(alarms) if seen.linked else 1, reported_kw=status.p_kw)

        overruled = self._overruled(seen.span.start)
        if overruled or self._overruling:
            power_kw = {name: setpoint["p_kw"] for name, setpoint in overruled.items() if "p_kw" in setpoint}
            plan = amended(followed, seen.span, overruled, power_kw, {})
            if seen.site.children:
                seen.send(plan)
        elif self.hears(seen, seen.site.parent) and seen.site.children:
            seen.send(seen.from_parent)
        self._overruling = bool(overruled)
        told = followed.setpoints_at(seen.span.start, seen.site.devices) if followed else {}
        return self.within_limits(seen, followed, told | overruled, last=overruled)

    def _grid_alarms(self, seen: Observation) -> Iterator[tuple[str, float]]:
        grid, outages = seen.site.scenario.grid, seen.outages
        if seen.span.start > 0:
            vm_pu = measured_voltages(seen, np.flatnonzero(grid.limits.is_voltage))
            loading_percent = np.array([seen.state(branch, "loading_percent") for branch in grid.elements.branches])
            last = Span(seen.span.start - seen.site.step, seen.span.start, seen.site.clock)
            exchange_kva = complex(seen.state("grid", "p_kw"), seen.state("grid", "q_kvar"))
            for text, excess in breaches(grid, vm_pu, loading_percent, exchange_kva, last):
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
            value = seen.state(rule.watch, rule.attribute, default=ONLY_IN_AN_ISLAND.get(rule.attribute))
            if bound := rule.passed_bound(value):
                self._held_until[number] = seen.span.start + max(rule.hold, 1)
                yield f"{rule.attribute} of {rule.watch} is {value:.5g}, {bound}", 0

    def _overruled(self, now: float) -> Told:
        """Where two rules set one device, the later one wins."""
        held = (rule for number, rule in enumerate(self.rules) if self._held_until.get(number, 0) > now)
        return {name: setpoint for rule in held for name, setpoint in rule.set.items()}


def _is_state(seen: Observation, rule: Rule) -> bool:
    return rule.watch in seen.site.scenario.devices and rule.attribute in seen.states(rule.watch)
