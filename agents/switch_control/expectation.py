"""What the devices other than the agent's towers and plants will draw, and what a parent's plan asks."""

from collections.abc import Collection, Iterable

import numpy as np

from agents.common.meter_guard import allowed_kw
from agents.planning import blocks
from agents.planning.plan import GRID, Plan
from agents.planning.window import DeviceView, Window
from cosim.billing.members import LIMITS
from cosim.clock import Array
from cosim.grid import CONNECTION_LIMITS, Phasors, Section
from cosim.series.series import Steps


class Expectation:
    """Without a plan from above, the gap is that of a whole section. With one, it is the area's distance from it."""

    def __init__(self, window: Window, scheduled: Collection[str], above: Plan | None) -> None:
        self._window, self._scenario, self._above = window, window.seen.site.scenario, above
        self._area, self._nothing = window.seen.site.reach, np.zeros(len(window.hours))
        self.setpoints: dict[str, dict[str, Array]] = {}
        """The parent's, as they stand at the start of each step."""
        if above:
            steps = above.edges.searchsorted(window.edges[:-1], "right") - 1
            for name, told in above.setpoints.items():
                self.setpoints[name] = {key: values[steps] for key, values in told.items()}
        self.power_kw = {name: self._draw_kw(name) for name in self._scenario.devices if name not in scheduled}

    def gap_kw(self, section: Section) -> Array:
        """Without the scheduled devices."""
        if self._above is None:
            return self.draw_kw(section, self.power_kw) + section.own_kw
        planned_kw = sum((self.planned_kw(name) for name in self._within(section, self._area)), self._nothing)
        return self.draw_kw(section, self._area) - planned_kw

    def room_kw(self, section: Section, losses_kw: float) -> Array | None:
        """By step, the least and the most that the scheduled devices may draw together within their meters' limits."""
        rooms_kw = [kw for kw in (self._connection_kw(section, losses_kw), self._members_kw(section)) if kw is not None]
        if not rooms_kw:
            return None
        least_kw, most_kw = np.swapaxes(rooms_kw, 0, 1)
        return np.array([least_kw.max(axis=0), most_kw.min(axis=0)])

    def _members_kw(self, section: Section) -> Array | None:
        """What the limits and envelopes of their members leave, in sum. For one member that is exact."""
        window, rooms_kw = self._window, []
        for member in window.site.members if section.connected else ():
            if any(name not in self.power_kw for name in self._within(section, member.devices)):
                import_kw, export_kw = (member.limit_kw(name, window.edges) for name in LIMITS)
                rooms_kw.append(np.array([-export_kw, import_kw]) - self.draw_kw(section, member.devices))
        return total_kw if np.isfinite(total_kw := np.sum(rooms_kw, axis=0)).any() and rooms_kw else None

    def _connection_kw(self, section: Section, losses_kw: float) -> Array | None:
        grid, window = self._scenario.grid, self._window
        is_limited = any(getattr(grid, name) is not None for name in CONNECTION_LIMITS) and not window.site.has_operator
        if not (section.connected and (is_limited or (self._above and GRID in self._above.limits))):
            return None
        spans = enumerate(self.at_nodes_kva()[:, section.nodes].imag.sum(axis=1).tolist())
        rows = [allowed_kw(self._scenario, self._above, window.span(k), kvar, losses_kw) for k, kvar in spans]
        least_kw, most_kw, paid_kw = np.array(rows).T
        return (
            np.array([least_kw, np.minimum(most_kw, paid_kw)]) - self.draw_kw(section, self.power_kw) - section.own_kw
        )

    def draw_kw(self, section: Section, names: Iterable[str]) -> Array:
        return sum((self.power_kw.get(name, self._nothing) for name in self._within(section, names)), self._nothing)

    def planned_kw(self, name: str) -> Array:
        """The mean of the parent's plan over each step. A device that it leaves out is meant to follow its rule."""
        if self._above is None or name not in self._above.power_kw:
            return self._by_local_rule_kw(name)
        edges = np.minimum(self._window.edges, self._above.edges[-1])
        return Steps(self._above.edges, self._above.power_kw[name]).means(edges)

    def at_nodes_kva(self) -> Phasors:
        """By step and node."""
        kva = np.zeros((len(self._nothing), self._scenario.grid.node_count), complex)
        for name, p_kw in self.power_kw.items():
            device = self._scenario.devices[name]
            q_kvar = p_kw * device.traits.kvar_per_kw
            if "q_kvar" in self.setpoints.get(name, ()):
                q_kvar = np.nan_to_num(self.setpoints[name]["q_kvar"])
            kva[:, device.node] += p_kw + 1j * q_kvar
        return kva

    def _draw_kw(self, name: str) -> Array:
        if name in self._window.seen.outages.devices:
            return self._nothing
        if self._above and name not in self._area:
            return self.planned_kw(name)
        told = [~np.isnan(values) for key, values in self.setpoints.get(name, {}).items() if key != "q_kvar"]
        by_rule_kw = self._by_local_rule_kw(name)
        return np.where(np.any(told, axis=0), self.planned_kw(name), by_rule_kw) if told else by_rule_kw

    def _by_local_rule_kw(self, name: str) -> Array:
        return blocks.expect(DeviceView(name, self._scenario.devices[name].model, self._window))

    def _within(self, section: Section, names: Iterable[str]) -> list[str]:
        nodes = set(section.nodes.tolist())
        return [name for name in names if self._scenario.devices[name].node in nodes]
