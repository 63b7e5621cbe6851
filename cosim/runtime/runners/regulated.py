"""A power flow in which inverter curves and tap changers settle, from the fleets' traces and back to their verdicts."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cosim.clock import Array, Mask
from cosim.fleet import Arrays
from cosim.plant import Conditions, Flow, Outages, Phasors, Plant, Units
from cosim.results.journal import Journal
from cosim.runtime.runners.messages import Trace
from cosim.scenario.scenario import Scenario


class Regulated:
    def __init__(self, scenario: Scenario, plant: Plant, journal: Journal) -> None:
        self._plant, self._journal = plant, journal
        self._regulation = scenario.grid.regulation(plant, scenario.regulated)
        fleets, self._positions = np.array([scenario.slots[device.name] for device in scenario.regulated]).T
        self._members = {fleet: np.flatnonzero(fleets == fleet) for fleet in set(fleets.tolist())}

    def settle(
        self, traces: Sequence[Trace], units: Units, conditions: Conditions, outages: Outages
    ) -> tuple[Flow, Phasors, Mask, dict[int, Arrays], float]:
        """As `Plant.settle`. Also gives the records that it settles for each fleet, and until when they hold."""
        assert conditions.span is not None
        start, first, places = conditions.span.start, 0, self._positions.copy()
        told: dict[str, Array] = {}
        for trace in traces:
            if (members := self._members.get(trace.fleet)) is not None:
                places[members] += first
                for attribute, values in next(draw for draw in trace.draws if draw.end > start).told.items():
                    told.setdefault(attribute, np.full(len(places), np.nan))[members] = values[self._positions[members]]
            first += len(trace.nodes)
        outcomes: list[tuple[Flow, Phasors, Mask]] = []

        def solve(own_kva: Phasors) -> Flow:
            kva = units.kva.copy()
            kva[places] = own_kva
            outcomes[:] = [self._plant.settle(replace(units, kva=kva), outages)]
            return outcomes[0][0]

        settled = self._regulation.settle(solve, units.kva[places], told, conditions, outages)
        for name, fault in settled.faults.items():
            self._journal.warn(name, fault, start)
        taps = {fleet: settled.taps[members] for fleet, members in self._members.items()}
        records = {fleet: {"tap": tap} for fleet, tap in taps.items() if not np.isnan(tap[0])}
        return *outcomes[0], records, settled.until
