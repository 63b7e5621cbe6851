"""An outage from each step of a run. They all go through the run's time together, so each step is worked out once."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import timedelta
from itertools import accumulate, pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from cosim.backup.history import History
from cosim.backup.twins import Replay, Twins, can_be_copied
from cosim.capability import Capability
from cosim.clock import HOUR, Array, Mask, Span, parse_duration
from cosim.errors import InputError, hint, listing
from cosim.grid import Outages, Units
from cosim.runtime.world import Progress
from cosim.scenario.loader import Source, load, refuse_live
from cosim.scenario.scenario import Scenario
from cosim.scenario.timeline import Timeline

if TYPE_CHECKING:
    import pandas as pd

_NOTHING_KW = 1e-6
_MOST_COPIES = 5_000_000


def survival(
    scenario: Source,
    length: str | timedelta = "24h",
    *,
    critical: str | Iterable[str] = (),
    overrides: Mapping[str, Any] | None = None,
    progress: Progress | None = None,
) -> "pd.Series":
    """Find how long the site lasts in an outage of the main grid, from the start of each step.

    Each outage begins in the state that the run has then, and goes on under the local rules.

    Args:
        scenario: A file, the name of a shipped study, or a dict.
        length: The longest outage to try, such as `8h`.
        critical: Only these loads stay on. The others, and the cars, are switched off. Default: all stay on.
        overrides: Keys to set, as for `cosim.run`.
        progress: Is called with the share that is done.

    Returns:
        The hours until load is first shed, on a UTC index. NaN where the run ends before the answer is known.
        `attrs["warnings"]` lists the scenario's warnings and what could not be simulated.
    """
    return survival_of(load(scenario, overrides), length, critical, progress)


def survival_of(
    scenario: Scenario, length: str | timedelta, critical: str | Iterable[str], progress: Progress | None
) -> "pd.Series":
    import pandas as pd

    refuse_live(scenario, "`survival`")
    try:
        seconds = parse_duration(length)
    except ValueError as error:
        raise InputError(f"the outage's length: {error}") from None
    clock, dropped = scenario.clock, _dropped(scenario, [critical] if isinstance(critical, str) else list(critical))
    lanes = -(-min(seconds, clock.duration) // clock.step)
    if not 0 < lanes * max(len(scenario.devices), 1) <= _MOST_COPIES:
        most = _MOST_COPIES // max(len(scenario.devices), 1)
        raise InputError(f"the outage's length is {length}; for this scenario it must be from 1 to {most:,} steps")
    history = History(scenario, progress and (lambda done: progress(0.6 * done)))
    lasted_s = _Outages(scenario, history, lanes, dropped).lasted_s(seconds, progress)
    index = pd.to_datetime(clock.start.timestamp() + np.arange(len(lasted_s)) * clock.step, unit="s", utc=True)
    hours = pd.Series(lasted_s / HOUR, index.rename("time"), name="hours")
    hours.attrs["warnings"] = [*scenario.warnings, *_simplified(scenario)]
    return hours


def _simplified(scenario: Scenario) -> Iterator[str]:
    powered = (fleet for fleet in scenario.fleets if fleet[0].model.role != "none")
    if replayed := [device.name for fleet in powered if not can_be_copied(fleet) for device in fleet]:
        yield f"{listing(replayed)} cannot be copied into the outages: it draws as in the run, and forms no grid"
    if regulated := [device.name for device in scenario.regulated]:
        yield f"{listing(regulated)} does not answer to the voltage during these outages"


def _dropped(scenario: Scenario, critical: Sequence[str]) -> set[str] | None:
    """The loads that are switched off in an outage. A name stands for all of its copies."""
    loads = [name for name, device in scenario.devices.items() if device.model.role == "load"]
    dropped = set(loads)
    for wanted in critical:
        copies = (name for name in loads if name.removeprefix(f"{wanted}_").replace("_", "").isdigit())
        if not (found := [wanted] if wanted in loads else [name for name in copies if name.startswith(wanted)]):
            raise InputError(f"critical: there is no load {wanted!r}.{hint(wanted, loads)}")
        dropped -= set(found)
    return dropped if critical else None


class _Outages:
    """The outage from step k has lane k modulo the number of lanes, until it sheds load or has lasted."""

    def __init__(self, scenario: Scenario, history: History, lanes: int, dropped: set[str] | None) -> None:
        fleets = {n: fleet for n, fleet in enumerate(scenario.fleets) if fleet[0].model.role != "none"}
        self._twins = [
            Twins(scenario, number, history, lanes) if can_be_copied(fleet) else Replay(number, history)
            for number, fleet in fleets.items()
        ]
        self._columns = [slice(*ends) for ends in pairwise([0, *accumulate(map(len, fleets.values()))])]
        devices = [device for fleet in fleets.values() for device in fleet]
        self._names, self._nodes = [device.name for device in devices], np.array([d.node for d in devices], dtype=int)
        roles = np.array([device.model.role for device in devices], dtype=str)
        self._dropped = np.isin(self._names, list(dropped or ()))
        self._counted, self._spared = (roles == "load") & ~self._dropped, (roles == "storage") & (dropped is not None)
        self._clock, self._lanes, self._plant = scenario.clock, lanes, scenario.grid.plant()
        self._grid = scenario.grid
        self._timeline = Timeline(replace(scenario, grid=scenario.grid.model_copy(update={"islanded": True})))
        self._capability = Capability.passive(lanes, len(devices))
        self._has_delays = any(device.traits.start_delay_s for device in devices)
        self._wanted_kva = np.zeros((lanes, len(devices)), complex)
        self._online: dict[Outages, Mask] = {}

    def lasted_s(self, length: int, progress: Progress | None) -> Array:
        clock, time = self._clock, 0
        lasted_s = np.full(clock.count(clock.step), np.nan)
        began_s, active = np.zeros(self._lanes, int), np.zeros(self._lanes, bool)
        while time < clock.duration:
            if time % clock.step == 0:
                lane = time // clock.step % self._lanes
                began_s[lane], active[lane] = time, True
                for twins in self._twins:
                    twins.enter(lane, time)
                if progress:
                    progress(0.6 + 0.4 * time / clock.duration)
            end = min(self._timeline.next_cut(time, clock.step), (time // clock.step + 1) * clock.step)
            shed = self._step(Span(time, end, clock), active) if active.any() else active
            over = np.flatnonzero(active & (shed | (began_s <= end - length)))
            lasted_s[began_s[over] // clock.step] = np.where(shed[over], time - began_s[over], length)
            active[over], time = False, end
        return lasted_s

    def _step(self, span: Span, active: Mask) -> Mask:
        """Gives the lanes in which load is shed."""
        outages, cuts = self._timeline.outages(span.start), {span.start, span.end}
        for twins, columns in zip(self._twins, self._columns, strict=True):
            capability, switches = twins.plan(span)
            cuts.update(switches)
            if capability:
                rows = len(capability.table)
                self._capability.table[..., columns] = capability.table.reshape(rows, -1, columns.stop - columns.start)
        if self._has_delays:
            self._ready_s = self._capability.ready_s.copy()
            ready_s = self._capability.ready_if_started(self._ready_s, span.start)
            cuts.update(ready_s[(ready_s > span.start) & (ready_s < span.end)].tolist())
        if outages not in self._online:
            self._online[outages] = ~self._dropped & ~np.isin(self._names, list(outages.devices))
        # With only the critical loads on, a store that forms no grid, such as a car, does not charge either.
        online = self._online[outages] & (self._capability.forming | ~self._spared)
        shed = np.zeros(self._lanes, bool)
        for ends in pairwise(sorted(cuts)):
            shed |= self._part(Span(*ends, span.clock), online, active & ~shed, outages)
        return shed

    def _part(self, part: Span, online: Mask, active: Mask, outages: Outages) -> Mask:
        wanted_kva = self._wanted_kva
        for twins, columns in zip(self._twins, self._columns, strict=True):
            wanted_kva[:, columns] = twins.wanted(part).reshape(-1, columns.stop - columns.start)
        self._plant.adjust(self._grid.conditions(part))
        kva, live, own_kw = np.zeros(online.shape, complex), online.copy(), np.zeros(self._lanes)
        starting = np.zeros(online.shape, bool)
        if active.any() and self._names:
            lanes = slice(None) if active.all() else np.flatnonzero(active)
            units = Units(self._nodes, wanted_kva[lanes], online[lanes], self._capability.at(lanes))
            if self._has_delays:  # as in a run, the islands start what they would if all units were ready at once
                ready_s = units.capability.ready_if_started(self._ready_s[lanes], part.start)
                started = self._plant.settle_many(units, outages)[0].real < 0
                self._ready_s[lanes], unready = np.where(started, ready_s, np.inf), ready_s > part.start
                units = replace(units, capability=units.capability.without_forming(unready))
                starting[lanes] = started & unready & (units.capability.start_delay_s > 0)
            kva[lanes], live[lanes], own_kw[lanes] = self._plant.settle_many(units, outages)
        for twins, columns in zip(self._twins, self._columns, strict=True):
            twins.obey(kva[:, columns], live[:, columns], starting[:, columns], part)
        unserved = (wanted_kva.real - np.maximum(kva.real, 0) > _NOTHING_KW) & self._counted
        return unserved.any(axis=1) | (own_kw > _NOTHING_KW)
