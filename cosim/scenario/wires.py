"""From the `from` of each wire to its senders, and the order in which wired devices run."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from graphlib import CycleError, TopologicalSorter

from cosim.grid import Grid
from cosim.loading.scalar_fleet import is_rate
from cosim.scenario.copies import Family
from cosim.scenario.measurable import Measurable
from cosim.scenario.problems import Key
from cosim.scenario.roster import Roster
from cosim.scenario.scenario import Wire, WrittenWire
from cosim.series.wired import OWN_BUS, Path, Wired, rewired


class Wires:
    """Gives each wired device of the roster series of its own, and its stage."""

    def __init__(self, roster: Roster, known: Measurable, grid: Grid) -> None:
        self._roster, self._known, self._buses, self._problems = roster, known, grid.elements.buses, roster.problems
        self.all: list[Wire] = []
        self._needs: dict[str, dict[str, Key]] = {}
        """For each wired family, those that must run before it, and where that wire was written."""
        for name, family in roster.families.items():
            if rewired(family.device.model, lambda wired, _: replace(wired)) is not family.device.model:
                self._connect(name, family)
        for name, stage in self._stages().items():
            for copy in roster.families[name].names() if stage else ():
                roster.devices[copy] = replace(roster.devices[copy], stage=stage)

    def _connect(self, name: str, family: Family) -> None:
        self._needs.setdefault(name, {})
        found: dict[object, tuple[WrittenWire, tuple[str, ...]] | None] = {}

        def own_wire(index: int, device: str, numbers: dict[object, int], wired: Wired, path: Path) -> Wired:
            if (key := (wired.source, wired.initial)) not in found:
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
        self._known.check(name, attribute)
        if len(senders) not in (1, receiver.size) and not is_rate(attribute):
            raise ValueError(
                f"{name} has {len(senders)} copies, and only a power or a flow can be summed over them. "
                f"Name one, such as {name}_1, or give the receiver as many copies"
            )
        if (family := self._known.family(name)) and wired.initial is None:
            self._needs[receiver.device.name][family.device.name] = key
        entry = str(family.key[-1]) if family else name
        place = self._problems.place(key)
        return WrittenWire(entry, attribute, str(receiver.key[-1]), str(path[0]), wired.initial, place), senders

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
