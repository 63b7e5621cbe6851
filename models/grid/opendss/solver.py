"""The power flow of one section of a feeder, in an OpenDSS context of its own."""

from collections.abc import Mapping

import numpy as np

from cosim.clock import HOUR, Array, Indices, Mask
from cosim.elements import PHASES
from cosim.errors import listing
from cosim.grid import Conditions, Outages, Phasors
from cosim.series.series import stacked
from models.grid.network import PowerFlowSolution
from models.grid.opendss.currents import Currents
from models.grid.opendss.engine import NOT_SETTLED, Command, command, each, load, run
from models.grid.opendss.model import CONSTANT_POWER, FeederModel
from models.grid.opendss.protection import ProtectionState
from models.grid.phases import WAYS, PhaseNetwork, magnitude, unbalance_percent

_TOLERANCE_PU, _FINE_PU = 2e-5, 5e-7
"""On the last change of the voltages, which are then some ten times nearer. Slopes and islands need the finer."""
_MOST_ROUNDS = 200
_DARK_PU = 0.05
_COLLAPSED_PU = 0.45
_STATIC, _OFF = 0, -1


class FeederCircuit:
    def __init__(
        self, network: PhaseNetwork, model: FeederModel, nodes: Indices, outages: Outages, slack: int | None
    ) -> None:
        self.nodes, self._network, self._model = nodes, network, model
        self._junctions = nodes[nodes < network.junction_count]
        self._first_own, inside = len(WAYS) * network.junction_count, set(nodes.tolist())
        self._controls = [control for control in model.controls if control.junction in inside]
        commands = [command("open", model.in_series[line], end) for line in outages.lines for end in (1, 2)]
        own = {element.name: self._first_own + number for number, element in enumerate(model.elements)}
        placed = own | {one.name: one.junction for one in model.controls} | dict(model.others)
        placed |= {one.name: one.junction for one in model.protection}
        commands += [command("disable", name) for name, node in placed.items() if node not in inside]
        self._others = [name for name, node in (own | dict(model.others)).items() if node in inside]
        self._others = [name for name in self._others if not name.startswith("load.")]
        self._current_sources = [name for name in self._others if name.startswith("isource.")]
        self._dss = dss = load([*model.commands, *map(Command, commands + self._island_source(slack))])
        self._tolerance_pu = dss.Solution.Convergence()
        dss.Solution.MaxIterations(max(dss.Solution.MaxIterations(), _MOST_ROUNDS))
        dss.Solution.MaxControlIterations(max(dss.Solution.MaxControlIterations(), _MOST_ROUNDS // 2))
        self._mode = _OFF if dss.Solution.ControlMode() == _OFF else _STATIC
        self._own_vm_pu = {name: dss.Vsources.PU() for name in each(dss.Vsources)}
        self._most_steps = {f"regcontrol.{name}": dss.RegControls.MaxTapChange() for name in each(dss.RegControls)}
        self._own_taps = {element: winding.position(dss) for element, winding in model.windings.items()}
        self._conditions, self._positions = Conditions(), dict[str, float]()
        self._protection = ProtectionState(dss, [one for one in model.protection if one.junction in inside], model)
        self._sources = [source for source in model.sources if slack is None or source.name.startswith("isource.")]
        self._levels = stacked([source.level for source in self._sources]) if self._sources else None
        self._inverters = {
            int(nodes.searchsorted(own[element.name])): element
            for element in model.elements
            if element.irradiance and own[element.name] in inside
        }
        """The PV systems under inverter control, by their place in `nodes`."""
        series = [one for pv in self._inverters.values() for one in (pv.p_kw, pv.irradiance) if one]
        self._sunshine = stacked(series) if series else None
        self._peak_sunshine = np.array([max(one.bounds(), key=abs) for one in series])

        rows = network.branches
        self.elements = np.unique(rows.elements[network.in_service(outages) & np.isin(rows.from_nodes, nodes)])
        self.elements = self.elements[self.elements >= 0]
        self._currents: Currents | None = None
        self._movable = {f"transformer.{c.winding.transformer}" for c in self._controls if c.winding}
        self._movable |= {f"capacitor.{control.capacitor}" for control in self._controls if control.capacitor}
        self._taps: object = None
        is_own = nodes >= self._first_own
        self._is_load = np.isin(nodes, [own[element.name] for element in model.elements if element.is_load])
        self._has_loads, self._kva = self._is_load.any(), np.where(is_own, np.nan, 0j)
        self._handles: dict[int, tuple[str, int]] = {}
        """For each place in `nodes` that has drawn something, the class and index of the element that does so."""
        self._conductors: Indices | None = None
        self._devices = np.zeros((3, len(self._junctions)), bool)

    def adjust(self, conditions: Conditions) -> None:
        dss, before, self._conditions = self._dss, self._conditions, conditions
        if conditions.vm_pu != before.vm_pu:
            for name in each(dss.Vsources):
                dss.Vsources.PU(conditions.vm_pu or self._own_vm_pu[name])
        self._follow_the_clock(conditions)
        self._protection.restore(conditions.positions)
        pinned = {self._model.windings[element] for element in conditions.taps}
        for control in self._controls:
            position = (conditions.positions or {}).get(control.name)
            if position is not None and position != self._positions.get(control.name) and control.winding not in pinned:
                control.move(dss, position)
                self._positions = self._positions | {control.name: position}
            if control.winding and conditions.taps.keys() != before.taps.keys():
                dss.RegControls.Name(control.name.partition(".")[2])
                dss.RegControls.MaxTapChange(0 if control.winding in pinned else self._most_steps[control.name])
        if conditions.taps != before.taps:
            regulated = {control.winding for control in self._controls}
            released = {e: self._own_taps[e] for e in before.taps if self._model.windings[e] not in regulated}
            for element, position in {**released, **conditions.taps}.items():
                (winding := self._model.windings[element]).move(dss, position)
                self._movable.add(f"transformer.{winding.transformer}")
        dss.Solution.Convergence(min(self._tolerance_pu, _FINE_PU if conditions.frozen else _TOLERANCE_PU))
        dss.Solution.ControlMode(_OFF if conditions.frozen else self._mode)

    def _follow_the_clock(self, conditions: Conditions) -> None:
        """Sets the hour, for capacitors that switch by it, and the sources that have a shape."""
        dss, span = self._dss, conditions.span
        if span and self._controls:
            dss.Solution.DblHour(span.end / HOUR)
        if span and self._levels:
            for source, level in zip(
                self._sources, self._levels(np.array([span.start, span.end], float))[0], strict=True
            ):
                if source.name.startswith("isource."):
                    run(dss, "edit", source.name, amps=level)
                elif conditions.vm_pu is None:
                    dss.Vsources.Name(source.name.partition(".")[2])
                    dss.Vsources.PU(level)

    def solve(self, kva: Phasors) -> PowerFlowSolution | None:
        dss = self._dss
        changed = np.unique(np.flatnonzero(kva.view(float) != self._kva.view(float)) // 2)
        for place, drawn_kva in zip(changed.tolist(), kva[changed].tolist(), strict=True):
            self._draw(place, drawn_kva)
        self._shine(kva)
        self._kva, faults = kva, self._run()
        faults += self._protection.read()
        volts = np.append(dss.Circuit.AllBusVolts().view(complex), 0)
        voltage_pu = self._per_unit(volts) if dss.Solution.Converged() else None
        if voltage_pu is None or self._has_collapsed(vm_pu := magnitude(voltage_pu)):
            dss.YMatrix.SolutionInitialized(False)
            self._positions = {}
            return None
        unserved_kw = float(kva.real[self._cut_off(vm_pu)].clip(min=0).sum()) if self._protection.tripped else 0.0
        vm_pu[vm_pu < _DARK_PU] = np.nan
        self._positions = self._protection.added_to({**(self._conditions.positions or {}), **self._read_positions()})
        assert self._currents is not None
        if (taps := (self._positions, self._conditions.taps)) != self._taps:
            self._currents.refresh(self._movable | self._protection.moved)
        self._taps, (losses_kw, loading, flows) = taps, self._currents.evaluate(volts, self.elements)
        slack_kva = -complex(*dss.Circuit.TotalPower())
        for name in self._current_sources:  # OpenDSS counts them as the main grid
            dss.Circuit.SetActiveElement(name)
            slack_kva += complex(*dss.CktElement.TotalPowers()[:2])
        excess_kw = slack_kva.real - losses_kw - kva.real.sum()
        # What no other element has drawn beyond its nominal power, the loads have.
        others_kw = sum(map(self._power_kw, self._others)) - self._nominal_of_others_kw(kva)
        load_excess_kw = excess_kw - others_kw + unserved_kw if self._has_loads or unserved_kw else 0.0
        rest = (unbalance_percent(voltage_pu), self._positions, faults, unserved_kw)
        return PowerFlowSolution(slack_kva, losses_kw, excess_kw, vm_pu, loading, flows, load_excess_kw, *rest)

    def _has_collapsed(self, vm_pu: Array) -> bool:
        return not (self._protection.tripped or (vm_pu[self._devices] > _COLLAPSED_PU).all())

    def _cut_off(self, vm_pu: Array) -> Mask:
        """The nodes of loads and devices that have no voltage on any of their phases."""
        network, nodes = self._network, self.nodes
        lit = (vm_pu > _DARK_PU)[:, self._junctions.searchsorted(network.junctions[nodes])] & network.phases[:, nodes]
        return np.array(~lit.any(axis=0) & (self._is_load | (nodes < self._first_own)))

    def _shine(self, kva: Phasors) -> None:
        """Gives PV systems under inverter control their irradiance, less the share that an island cannot take."""
        if self._sunshine is None:
            return
        span, systems = self._conditions.span, self._dss.PVsystems
        now = self._sunshine(np.array([span.start, span.end], float))[0] if span else self._peak_sunshine
        for (place, element), (p_kw, irradiance) in zip(self._inverters.items(), now.reshape(-1, 2), strict=True):
            systems.Name(element.name.partition(".")[2])
            systems.Irradiance(irradiance * kva[place].real / p_kw if p_kw else 0.0)

    def _run(self) -> tuple[str, ...]:
        dss = self._dss
        try:
            dss.Solution.SolveSnap()
        except dss.DSSException as error:
            if error.args[0] != NOT_SETTLED:
                raise
            dss.Text.Command("get mode")  # any command lifts the abort
            dss.Solution.InitSnap()
            dss.Solution.SolveNoControl()
            dss.Solution.SampleControlDevices()
            queue = " ".join(dss.CtrlQueue.Queue()).lower().replace(",", " ").split()
            dss.CtrlQueue.ClearQueue()
            places = self._model.places.items()
            acting = [f"{name} ({at})" for name, at in places if "control." in name and name.partition(".")[2] in queue]
            return (f"{listing(acting or ['a control of the feeder'], 3)} never settles; its last position is kept",)
        return ()

    def _read_positions(self) -> Mapping[str, float]:
        return {control.name: control.position(self._dss) for control in self._controls}

    def _power_kw(self, name: str) -> float:
        self._dss.Circuit.SetActiveElement(name)
        return float(self._dss.CktElement.Losses()[0]) / 1000

    def _nominal_of_others_kw(self, kva: Phasors) -> float:
        if not self._others:
            return 0.0
        return sum(kva[place].real for place, (kind, _) in self._handles.items() if kind != "load")

    def _draw(self, place: int, kva: complex) -> None:
        kind, index = self._handles.get(place) or self._handles.setdefault(place, self._find(place))
        if kind == "pvsystem":
            return
        interface, kva = (self._dss.Loads, kva) if kind == "load" else (self._dss.Generators, -kva)
        interface.Idx(index)
        interface.kW(kva.real)
        interface.kvar(kva.imag)
        if kind == "generator" and (element := self._model.elements[self.nodes[place] - self._first_own]).kept:
            self._dss.Text.Command(f"{command('edit', element.name)} {element.kept}")

    def _find(self, place: int) -> tuple[str, int]:
        """The devices at a node share a load, which is made when they first draw."""
        node, dss = int(self.nodes[place]), self._dss
        if node >= self._first_own:
            kind, _, name = self._model.elements[node - self._first_own].name.partition(".")
        else:
            kind, name = "load", f"devices_at_node_{node}"
            dss.Text.Command(f"new load.{name} {self._terminals(node)} {CONSTANT_POWER}")
            junction = self._junctions.searchsorted(node % self._network.junction_count)
            self._devices[:, junction] |= self._network.phases[:, node]
            self._conductors = None
        interface = {"load": dss.Loads, "generator": dss.Generators, "pvsystem": dss.PVsystems}[kind]
        interface.Name(name)
        return kind, interface.Idx()

    def _terminals(self, node: int) -> str:
        way, junction = divmod(node, self._network.junction_count)
        bus, kv = self._model.buses[junction], self._model.base_kv[junction]
        numbers = [f".{number + 1}" for number in np.flatnonzero(self._network.phases[:, node])]
        if WAYS[way] in (None, *PHASES):
            neutral, kv = ".4" * (bus in self._model.neutrals), kv * (np.sqrt(3) if len(numbers) > 1 else 1)
            return f"bus1={bus}{''.join(numbers)}{neutral} phases={len(numbers)} conn=wye kv={kv}"
        return f"bus1={bus}{''.join(numbers)} phases={3 if len(numbers) == 3 else 1} conn=delta kv={kv * np.sqrt(3)}"

    def _island_source(self, slack: int | None) -> list[str]:
        """A stiff source of 1 pu on each phase, 120° or 180° apart as they are on the main grid."""
        if slack is None:
            return []
        junction, model = int(self._network.junctions[slack]), self._model
        phases = np.flatnonzero(self._network.phases[:, slack])
        angles = 60 * np.round((model.angles_deg[phases, junction] - model.angles_deg[phases[0], junction]) / 60)
        kv, bus = model.base_kv[junction], model.buses[junction]
        stiff = f"phases=1 basekv={kv} pu=1 z1=[0 {kv**2 * 1e-5}] z0=[0 {kv**2 * 1e-5}] frequency={model.frequency_hz}"
        sources = [
            f"new vsource.island_{p} bus1={bus}.{p + 1} angle={a} {stiff}" for p, a in zip(phases, angles, strict=True)
        ]
        return [*(command("disable", name) for name in model.places if name.startswith("vsource.")), *sources]

    def _per_unit(self, volts: Phasors) -> Phasors:
        """From each phase to the neutral. NaN for a phase that a bus does not have."""
        if self._conductors is None:
            order = {name: place for place, name in enumerate(self._dss.Circuit.AllNodeNames())}
            buses = [self._model.buses[junction] for junction in self._junctions]
            self._conductors = np.array([[order.get(f"{bus}.{node}", -1) for bus in buses] for node in (1, 2, 3, 4)])
            self._currents = self._currents or Currents(self._dss, self._model.in_series)
            self._currents.renumber(order)
            base_v = self._model.base_kv[self._junctions] * 1000
            self._per_volt: Array = np.where(self._network.present[:, self._junctions], 1 / base_v, np.nan)
        volts = volts[self._conductors]
        return (volts[:3] - volts[3]) * self._per_volt
