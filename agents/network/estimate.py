"""An estimate of what the devices that an agent cannot command will draw in the step that begins."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from agents.common.fleet_copies import Told
from agents.network.controllable_devices import ControllableDevices
from agents.planning.plan import Plan
from cosim.clock import Array, Mask
from cosim.grid import Phasors
from cosim.observation import Observation
from cosim.site import Site

# Another agent answers to this one's moves in turn. Trusting all of its last move would make the two swing.
_TRUST_IN_OTHERS = 0.5


class _EstimatedStep(NamedTuple):
    end: float
    told: Told
    expected_kva: Phasors
    planned_kw: Array
    """NaN where there was no plan."""


class Estimate:
    """What some devices will draw: what the plan's setpoints give, corrected by their last step's deviation.

    Demand and weather are those of the last step, moved by as much as the plan expects them to change.
    """

    def __init__(self, site: Site, names: Sequence[str]) -> None:
        devices = site.scenario.devices
        self._known = ControllableDevices(site, names)
        self._groups = site.groups(name for name in names if not devices[name].traits.controllable)
        self._unknown = [device.name for group in self._groups for device in group.devices]
        self.names = [*self._known.names, *self._unknown]
        self.nodes = np.array([devices[name].node for name in self.names], dtype=int)
        self._is_unknown = np.arange(len(self.names)) >= len(self._known.names)
        self._follows_series: Mask = np.isin(self._known.roles, ("load", "renewable"))
        self._trust = np.where(self._is_unknown, 1, _TRUST_IN_OTHERS)
        self._offset_kva = np.zeros(len(self.names), complex)
        self._last: _EstimatedStep | None = None

    def kva(self, seen: Observation, plan: Plan | None) -> Phasors:
        """The draw of each of `names`, in kVA. Call it once in each step."""
        now, known = seen.span.start, self._known
        known.measure(seen)
        told, known_kw = plan.setpoints_at(now, known.names) if plan else {}, planned_kw(plan, now, known.names, np.nan)
        expected_kva = np.append(known.kva(told, seen.span), planned_kw(plan, now, self._unknown)).astype(complex)
        last, self._last = self._last, _EstimatedStep(seen.span.end, told, expected_kva, known_kw)
        if last is not None and last.end == now:
            # The series that are sensed are the last step's, so this is what that step's setpoints should have given.
            was_kva = last.expected_kva.copy()
            was_kva[~self._is_unknown] = np.where(
                self._follows_series, known.kva(last.told, seen.span), was_kva[~self._is_unknown]
            )
            unknown_kva = (seen.state(group, "p_kw") + 1j * seen.state(group, "q_kvar") for group in self._groups)
            drawn_kva = np.concatenate([known.drawn_kva(seen), *unknown_kva])
            self._offset_kva += self._trust * (drawn_kva - was_kva - self._offset_kva)
            self._offset_kva[self._is_unknown & (expected_kva != was_kva)] = 0
            expected_kva = self._as_planned(expected_kva, was_kva, known_kw - last.planned_kw)
        online = np.array([name not in seen.outages.devices for name in self.names], dtype=bool)
        return (expected_kva + self._offset_kva) * online

    def _as_planned(self, expected_kva: Phasors, was_kva: Phasors, change_kw: Array) -> Phasors:
        known, moved_kva = self._known, expected_kva.copy()
        changes = np.flatnonzero(self._follows_series & (np.abs(change_kw) > 1e-9))
        p_kw = was_kva[changes].real + change_kw[changes]
        p_kw = np.where(known.roles[changes] == "renewable", np.minimum(p_kw, 0), p_kw)
        moved_kva[changes] += (p_kw - expected_kva[changes].real) * (1 + 1j * known.kvar_per_kw[changes])
        return moved_kva


def planned_kw(plan: Plan | None, time: float, names: Sequence[str], uncovered: float = 0) -> Array:
    """What a plan has each device draw at a time. `uncovered` stands for a device that it does not have."""
    powers, k = (plan.power_kw, plan.step_at(time)) if plan else ({}, 0)
    return np.array([powers[name][k] if name in powers else uncovered for name in names], dtype=float)
