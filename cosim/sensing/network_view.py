"""An agent's view of the network: what-if power flows by the plant's own solver, and their linearisation."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from cosim.capability import Capability
from cosim.clock import Array, Indices, Span
from cosim.plant import Conditions, Flow, Outages, Phasors, Tap, Units
from cosim.scenario.scenario import Scenario

Forming: TypeAlias = tuple[tuple[int, float], ...]
"""The node and the share of each unit that forms an island's grid. An island without any is dark."""

EXCHANGE, LOSSLESS_EXCHANGE = -2, -1
"""The last two quantities, in kVA: the draw from the main grid, and the same less the network's active losses."""

_PROBE_SHARE = {1: 1e-3, 3: 2e-2}
"""The step of a finite difference, by the number of phases: in three, a power flow is less precise."""
_AMPLE_KW = 1e9


@dataclass(frozen=True)
class Linearisation:
    """The quantities of `NetworkView.quantities` near one power flow, as linear functions of some nodes' draws."""

    nodes: Indices
    kva: Phasors
    """What is drawn at `nodes` in that power flow."""
    values: Phasors
    """The quantities in it."""
    per_kw: Phasors
    """By quantity and node: the change for each kW more that is drawn."""
    per_kvar: Phasors

    def at(self, kva: Phasors, quantities: Indices | slice | int = slice(None)) -> Phasors:
        """The quantities if `kva` is drawn at `nodes`, which are its last axis."""
        change = kva - self.kva
        slopes = change.real @ self.per_kw[quantities].T + change.imag @ self.per_kvar[quantities].T
        return np.asarray(self.values[quantities] + slopes)

    def gradient(self, quantities: Indices | slice | int, direction: complex | Phasors = 1) -> Phasors:
        """The slopes of the quantities' part along a direction in the complex plane, by default of their real part.

        Returns:
            For each node, the change for a kW as the real part, and that for a kvar as the imaginary part.
        """
        per_kw, per_kvar = self.per_kw[quantities] / direction, self.per_kvar[quantities] / direction
        return np.asarray(per_kw.real + 1j * per_kvar.real)


class NetworkView:
    """A copy of the plant's network, on which an agent can try any draws. `Observation.network` gives one.

    Powers are complex, in kVA, positive when drawn, with an entry for each node of the grid. They are the devices'
    alone: the view adds the network's own loads.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.grid = grid = scenario.grid
        self._plant, self._regulated = grid.plant(), scenario.regulated
        self._regulation = grid.regulation(self._plant, self._regulated) if self._regulated else None
        self._regulated_nodes = np.array([device.node for device in self._regulated], dtype=int)
        self.tap_changers: Mapping[str, Tap] = self._regulation.tap_changers if self._regulation else {}
        self.is_regulated = bool(self._regulated or grid.own_positions)
        """Taps, inverter curves or a feeder's own controls respond to the voltage."""
        voltages, branches = np.count_nonzero(grid.limits.is_voltage), len(grid.elements.branches)
        self.rows: Indices = np.append(np.arange(voltages), voltages + np.tile(np.arange(branches), grid.terminals))
        """The row of `Grid.limits` that limits each quantity but the last two."""
        self.by_curves: dict[str, complex] = {}
        """By device, what its inverter's curves have added to its draw in the last call of `settle`."""
        self.start_from(Outages())

    def start_from(
        self, outages: Outages, taps: Mapping[str, float] | None = None, positions: Mapping[str, float] | None = None
    ) -> None:
        """Set the state of the network. Call `turn_to` next.

        Args:
            taps: The position of each tap changer, by its name. Default: as in the network's file.
            positions: Those of a feeder's own regulators and capacitors, likewise.
        """
        self.outages, self._positions = outages, positions or self.grid.own_positions or None
        self.taps = dict(taps or {name: float(tap.start) for name, tap in self.tap_changers.items()})
        """By tap changer, as measured or as the last call of `settle` has left them."""
        self.turn_to(None, None)

    def turn_to(self, span: Span | None, vm_pu: float | None) -> None:
        """Go on to a step, with taps and regulators where they stand now.

        Args:
            span: The step. It sets the shapes of a feeder's own loads, and which taps have time to move.
            vm_pu: The voltage at the grid connection, or None for the network's own.
        """
        self._first_taps = np.array(list(self.taps.values()))
        self._step = Conditions(span, vm_pu, positions=self._positions)
        self._held = self._step._replace(frozen=True)
        self.set_taps(self.taps)

    def set_taps(self, taps: Mapping[str, float]) -> None:
        """Put the named tap changers at these positions for `solve` and `linearise`."""
        moved = {self.tap_changers[name].element: int(position) for name, position in taps.items()}
        self._held = self._held._replace(taps={**self._held.taps, **moved})

    def solve(self, kva: Phasors, forming: Forming = ()) -> Flow:
        """The power flow with exactly these draws, and with taps and regulators held where they stand."""
        self._plant.adjust(self._held)
        return self._flow(kva, forming)

    def settle(
        self,
        kva: Phasors,
        on_curves: Mapping[str, complex] | None = None,
        setpoints: Mapping[str, Mapping[str, float]] | None = None,
        forming: Forming = (),
    ) -> Flow:
        """The power flow once taps, regulators and inverter curves have settled from where the step found them.

        Args:
            on_curves: What each inverter wants to draw whose curves are to act. It is a part of `kva`.
            setpoints: By device. A `tap` or a `q_kvar` overrules the device's own control.
        """
        self._plant.adjust(conditions := self._step)
        on_curves, setpoints, names = on_curves or {}, setpoints or {}, [device.name for device in self._regulated]
        if (regulation := self._regulation) is None:
            flow = self._flow(kva, forming)
        else:
            wanted_kva = np.array([on_curves.get(name, 0) for name in names], dtype=complex)
            told = {key: np.array([setpoints.get(n, {}).get(key, np.nan) for n in names]) for key in ("q_kvar", "tap")}
            told["off"] = np.array([name not in on_curves for name in names], dtype=float)

            def with_inverters(drawn_kva: Phasors) -> Flow:
                return self._flow(kva + self.at_nodes(self._regulated_nodes, drawn_kva - wanted_kva), forming)

            regulation.resume(self._first_taps, conditions.span)
            settled = regulation.settle(with_inverters, wanted_kva, told, conditions, self.outages)
            flow, conditions = settled.flow, conditions._replace(taps=regulation.pinned)
            self.taps = {name: tap for name, tap in zip(names, settled.taps.tolist(), strict=True) if name in self.taps}
            added_kva = zip(names, (settled.kva - wanted_kva).tolist(), strict=True)
            self.by_curves = {name: each for name, each in added_kva if name in on_curves}
        self._positions = flow.positions or self._positions
        self._held = conditions._replace(positions=self._positions, frozen=True)
        return flow

    def quantities(self, flow: Flow) -> Phasors:
        """What can be limited in a power flow, in a form that is nearly linear in the draws.

        First the voltages in pu, as in `Grid.limits`. Then the loadings in percent, as in `BranchFlows.loading`,
        terminal after terminal. Then `EXCHANGE` and `LOSSLESS_EXCHANGE`. NaN for what is dark or has no solution.
        """
        kva = flow.exchange_kva if flow.converged else complex(np.nan, np.nan)
        return np.concatenate([flow.voltages_pu.ravel(), flow.branches().loading.ravel(), [kva, kva - flow.losses_kw]])

    def linearise(
        self,
        kva: Phasors,
        nodes: Indices,
        reactive_nodes: Indices | None = None,
        scale_kw: float = 1.0,
        forming: Forming = (),
        quantities: Callable[[Flow], Phasors] | None = None,
    ) -> Linearisation:
        """The slopes of `solve` at these draws, by finite differences: a power flow for each node and kind of power.

        Args:
            nodes: The nodes whose draws may change, each once and in rising order.
            reactive_nodes: Those among them whose reactive power may change. Default: all.
            scale_kw: The size of the changes that are of interest, for where the draws themselves are smaller.
            quantities: What to take from each power flow. Default: `NetworkView.quantities`.
        """
        quantities = quantities or self.quantities
        self._plant.adjust(self._held)
        values = quantities(self._flow(kva, forming))
        step_kw = _PROBE_SHARE[self.grid.phase_count] * max(np.abs(kva).max(), scale_kw)
        changes = np.zeros((2, len(nodes), len(values)), complex)
        for change, way, some in zip(changes, (1, 1j), (nodes, reactive_nodes), strict=True):
            for node in (nodes if some is None else some).tolist():
                moved_kva = kva.copy()
                moved_kva[node] += way * step_kw
                change[nodes.searchsorted(node)] = quantities(self._flow(moved_kva, forming)) - values
        changes[np.isnan(changes)] = 0
        return Linearisation(nodes, kva[nodes], values, changes[0].T / step_kw, changes[1].T / step_kw)

    def at_nodes(self, nodes: Indices, kva: Phasors | Array) -> Phasors:
        """The sum at each node of the grid, of powers that are drawn at `nodes`."""
        total_kva = np.zeros(self.grid.node_count, complex)
        np.add.at(total_kva, nodes, kva)
        return total_kva

    def added_by_curves(self, names: Iterable[str]) -> Phasors:
        """At each node, the sum of `by_curves` for the named devices."""
        names = set(names)
        added_kva = [self.by_curves.get(device.name, 0) * (device.name in names) for device in self._regulated]
        return self.at_nodes(self._regulated_nodes, np.array(added_kva, dtype=complex))

    def _flow(self, kva: Phasors, forming: Forming) -> Flow:
        if not (self.outages.grid or self.outages.lines):
            return self._plant.solve(kva)
        nodes, (at, shares) = np.flatnonzero(kva), np.reshape(forming, (-1, 2)).T
        formers = Capability.passive(len(at)).replace(low_kw=-_AMPLE_KW, high_kw=_AMPLE_KW, share=shares, forming=True)
        capability = Capability.joined([Capability.passive(len(nodes)), formers])
        nodes, drawn_kva = np.append(nodes, at.astype(int)), np.pad(kva[nodes], (0, len(at)))
        return self._plant.settle(Units(nodes, drawn_kva, np.ones(len(nodes), bool), capability), self.outages)[0]
