"""From the `from` of each wire to its senders, and the order in which wired devices run."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from graphlib import CycleError, TopologicalSorter

from cosim.coupling import AttachedDevice
from cosim.grid import Grid
from cosim.loading.scalar_fleet import is_rate
from cosim.scenario.components import ScenarioComponents
from cosim.scenario.copies import Family
from cosim.scenario.measurable import Measurable
from cosim.scenario.problems import Key
from cosim.scenario.scenario import Device, Wire, WrittenWire
from cosim.series.wired import OWN_BUS, Path, Wired, rewired


class Wires:
    """Gives each wired device of the roster series of its own, and its stage."""

    def __init__(self, roster: ScenarioComponents, known: Measurable, grid: Grid) -> None:
        self._roster, self._known, self._buses, self._problems = roster, known, grid.elements.buses, roster.problems
        self.all: list[Wire] = []
        self._needs: dict[str, dict[str, Key]] = {}
        """For each wired family or shared simulator, those that must run before it, and where that wire was written."""
        for family in roster.families.values():
            if rewired(family.device.model, lambda wired, _: replace(wired)) is not family.device.model:
                self._connect(family)
        stages = self._stages()
        for family in roster.families.values() if stages else ():
            stage = stages.get(_node(family), 0)
            for copy in family.names() if stage else ():
                roster.devices[copy] = replace(roster.devices[copy], stage=stage)

    def _connect(self, family: Family) -> None:
        self._needs.setdefault(_node(family), {})
        found: dict[object, tuple[WrittenWire, tuple[str, ...]] | None] = {}

        def own_wire(index: int, device: str, numbers: dict[object, int], wired: Wired, path: Path) -> Wired:
            path = path[:2] if path[0] == "inputs" else path
            if (key := (wired.source, wired.initial, path if path[0] == "inputs" else None)) not in found:
                found[key] = None
                with self._problems.at((*family.key, *path)):
                    found[key] = self._resolve(wired, family, path)
            if not (resolved := found[key]):
                return wired
            if key not in numbers:
                (written, senders), numbers[key] = resolved, len(self.all)
                self.all.append(
                    Wire(written, device, senders[index : index + 1] if len(senders) == family.size else senders)
                )
            return replace(wired, number=numbers[key])

        for index, copy in enumerate(family.names()):
            device = self._roster.devices[copy]
            self._roster.devices[copy] = replace(
                device, model=rewired(device.model, partial(own_wire, index, copy, {}))
            )

    def _resolve(self, wired: Wired, receiver: Family, path: Path) -> tuple[WrittenWire, tuple[str, ...]]:
        name, attribute = self._split(wired.source, receiver)
        key, senders = (*receiver.key, *path), tuple(self._known.members(name))
        family, into = self._known.family(name), _input_at(path, receiver)
        is_direct = bool(into and family and _is_direct(family.device, attribute, receiver.device))
        if not is_direct:
            self._known.check(name, attribute)
        if len(senders) not in (1, receiver.size) and not (is_rate(attribute) or into):
            raise ValueError(
                f"{name} has {len(senders)} copies, and only a power or a flow can be summed over them. "
                f"Name one, such as {name}_1, or give the receiver as many copies"
            )
        if family and wired.initial is None:
            self._needs[_node(receiver)][_node(family)] = key
        entry = str(family.key[-1]) if family else name
        place = self._problems.place(key)
        parameter, target = str(path[1] if path[0] == "inputs" else path[0]), str(receiver.key[-1])
        return WrittenWire(entry, attribute, target, parameter, wired.initial, place, into, is_direct), senders

    def _split(self, source: str, receiver: Family) -> tuple[str, str]:
        """Both a name and an attribute may hold dots."""
        if source == OWN_BUS:
            return "bus" if receiver.device.bus is None else self._buses[receiver.device.bus], source
        splits = [(source[:index], source[index + 1 :]) for index, letter in enumerate(source[:-1]) if letter == "."]
        for name, attribute in reversed(splits):
            if found := self._known.find(name, receiver.device.name, receiver.key):
                return found, attribute
        if not splits:
            raise ValueError(f"is from {source!r}; write NAME.ATTRIBUTE, such as {source.rstrip('.')}.p_kw")
        raise self._known.unknown(splits[0][0])

    def _stages(self) -> Mapping[str, int]:
        stages: dict[str, int] = {}
        try:
            for name in TopologicalSorter(self._needs).static_order():
                before = [stages[sender] for sender in self._needs.get(name, ())]
                stages[name] = 1 + max(before, default=0) if name in self._needs else 0
        except CycleError as error:
            loop = error.args[1]
            self._problems.add(
                self._needs[loop[1]][loop[0]],
                f"is part of a loop of wires: {' feeds '.join(loop)}. Give one of them `initial`, the sender's value "
                "at the start, which makes that wire one step late",
            )
        return stages


def _node(family: Family) -> str:
    """All entities of a simulator step together, and so do all devices on a heat circuit."""
    shared = family.device.model.simulator if isinstance(family.device.model, AttachedDevice) else None
    return f"the simulator {shared}" if shared else family.coupled or family.device.name


def _input_at(path: Path, receiver: Family) -> str | None:
    model = receiver.device.model
    return str(path[1]) if isinstance(model, AttachedDevice) and model.inputs[str(path[1])].source else None


def _is_direct(sender: Device, attribute: str, receiver: Device) -> bool:
    """It may name any attribute of the sender's own. A power for a slower receiver has to be averaged by us."""
    model = sender.model
    is_averaged = is_rate(attribute) and receiver.step > sender.step
    return isinstance(model, AttachedDevice) and not (attribute in model.outputs and is_averaged)
