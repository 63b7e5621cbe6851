"""What a wire or a watch can name, as far as that is known before the run."""

from contextlib import closing, suppress
from functools import cached_property

from cosim.clock import Clock, Span
from cosim.elements import BRANCH_FLOWS, PHASE_VOLTAGES
from cosim.errors import hint
from cosim.fleet import Setting
from cosim.grid import Grid
from cosim.scenario.copies import Family
from cosim.scenario.problems import Key
from cosim.scenario.scenario import Device

EACH_LOAD_BUS = "each_load_bus"
_OF_GRID = ["p_kw", "q_kvar", "losses_kw", "frequency_hz"]
_OF_ALL_DEVICES = ["p_kw", "q_kvar", "unserved_kw"]


class Measurable:
    def __init__(
        self, families: dict[str, Family], written: dict[str, dict[str, Key]], grid: Grid, clock: Clock
    ) -> None:
        """`written` also has the devices and agents whose entry has a mistake."""
        self._families, self._written, self._elements, self._clock = families, written, grid.elements, clock
        self._of_bus = [
            "vm_pu",
            "frequency_hz",
            *((*PHASE_VOLTAGES, "unbalance_percent") if grid.phase_count > 1 else ()),
        ]
        self._attributes: dict[str, list[str] | None] = {}

    @cached_property
    def names(self) -> dict[str, None]:
        elements, written = self._elements, self._written
        return dict.fromkeys([*written["devices"], *written["agents"], "grid", *elements.buses, *elements.branches])

    def find(self, name: str, asker: str, key: Key) -> str | None:
        """The name as the scenario has it. At a load bus, a name stands for that bus's own device or agent."""
        at_bus = name + asker.removeprefix(str(key[2])) if key[0] == EACH_LOAD_BUS else name
        return next((own for own in (at_bus, name) if own in self.names or own in self._copies), None)

    def unknown(self, name: str) -> ValueError:
        return ValueError(f"there is no device, agent, bus or branch {name!r}.{hint(name, self.names)}")

    def family(self, name: str) -> Family | None:
        """The one of this name, or the one that it is a copy in."""
        return self._families.get(name) or self._copies.get(name)

    def members(self, name: str) -> list[str]:
        return self._families[name].names() if name in self._families else [name]

    def check(self, name: str, attribute: str) -> None:
        if (known := self._known(name)) is not None and attribute not in known:
            raise ValueError(f"{name} has no record or state {attribute!r}.{hint(attribute, known)}")

    @cached_property
    def _copies(self) -> dict[str, Family]:
        return {copy: family for family in self._families.values() for copy in family.names()}

    def _known(self, name: str) -> list[str] | None:
        if family := self.family(name):
            if (entry := str(family.key)) not in self._attributes:
                self._attributes[entry] = self._of_device(family.device)
            return self._attributes[entry]
        if name in self._written["devices"] or name in self._written["agents"]:
            return None
        if name == "grid":
            return _OF_GRID
        return ["loading_percent", *BRANCH_FLOWS] if name in self._elements.branches else self._of_bus

    def _of_device(self, device: Device) -> list[str] | None:
        """A built-in kind takes a trial step. A user's may record anything later on, so the run checks that."""
        model, clock = device.model, self._clock
        if type(model).__module__.partition(".")[0] != "models":
            return None
        if not model.predictable:
            return [*getattr(model, "outputs", ()), *(_OF_ALL_DEVICES if model.role != "none" else ())]
        setting = Setting([device.name], clock, device.step)
        with suppress(Exception), closing(type(model).fleet([model], setting)) as fleet:
            records = fleet.step({}, Span(0, min(device.step, clock.duration), clock))
            return list(dict.fromkeys([*records, *fleet.state, *_OF_ALL_DEVICES]))
        return None
