"""The devices and agents of a scenario, from their entries: kinds, buses, copies and who commands what."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any, TypeVar

from cosim.agent import Agent
from cosim.errors import hint
from cosim.grid import Grid
from cosim.loading import kinds
from cosim.model import Model
from cosim.parameters import Context, Parameters
from cosim.scenario import hierarchy
from cosim.scenario.bookings import books_steps, code_of
from cosim.scenario.circuits import place_on_circuits
from cosim.scenario.copies import Family, at_bus, copies_at_bus, post_at_bus
from cosim.scenario.measurable import EACH_LOAD_BUS, Measurable
from cosim.scenario.problems import Key, Problems
from cosim.scenario.scenario import AgentEntry, Device
from cosim.scenario.schema import (
    MOST_DEVICES,
    BusPlacement,
    EachLoadBus,
    Placement,
    Post,
)
from cosim.scenario.steps import step_of
from cosim.scenario.wakes import WakeCondition

Common = TypeVar("Common", bound=Placement | Post)
Kind = TypeVar("Kind", bound=Parameters)

_YIELDING = ("phase", "wake_on", "circuit")
"""Keys that a class keeps for itself if it has a parameter of that name."""
_OF_NETWORK = ""
"""Stands for the devices of `grid.as_devices` at a member's bus."""
_RESERVED = ("grid", "market")
_RESERVED_STARTS = ("bus:", "line:", "trafo:", "trafo3w:")


class ScenarioComponents:
    def __init__(self, data: dict[str, Any], grid: Grid | None, problems: Problems, context: Context) -> None:
        self.data, self.problems, self.context = data, problems, context
        self.families: dict[str, Family] = {}
        self.staff: dict[str, tuple[Post, Agent | None]] = {}
        self.written: dict[str, dict[str, Key]] = {"devices": {}, "agents": {}}
        """Where each family and agent was written, also those whose entry has a mistake."""
        if grid:
            self._of_network(grid)
        self._each_load_bus(grid)
        self._own_entries(grid)
        self.known = Measurable(self.families, self.written, grid, context.clock) if grid and context.clock else None
        self.devices, self.agents = self._devices(), self._agents()
        place_on_circuits(self.families, self.devices, problems, len(self.families) == len(self.written["devices"]))

    @property
    def device_names(self) -> Collection[str]:
        """With those whose entry has a mistake, so that it is not reported again wherever they are named."""
        return dict.fromkeys([*self.devices, *(name for name in self.written["devices"] if name not in self.families)])

    def key_of(self, device: str) -> Key:
        return next(family.key for family in self.families.values() if device in family.names())

    def _named(self, entries: Any, *section: str) -> dict[str, Any]:
        """The entries of a section, which must have names that results can use."""
        entries = entries or {}
        if not isinstance(entries, dict):
            self.problems.add(section, "must give each entry a name, as in `name: {kind: ...}`")
            return {}
        for name in entries:
            if name in _RESERVED or name.startswith(_RESERVED_STARTS) or not name.strip():
                self.problems.add((*section, name), "is a name that results keep for themselves; choose another")
        return entries

    def _entry(
        self, entry: Any, key: Key, common: type[Common], group: str, base: type[Kind]
    ) -> tuple[Common | None, Kind | None]:
        """The keys that every device or agent takes, and the object of its kind made from the others."""
        if not isinstance(entry, dict) or "kind" not in entry:
            self.problems.add(key, f"needs a `kind`.{hint('', kinds.installed(group))}")
            return None, None
        shared = tuple(common.model_fields)
        kind = None
        with self.problems.at((*key, "kind")):
            kind = kinds.find(entry["kind"], group, base, self.context)
            shared = tuple(name for name in shared if name not in _YIELDING or name not in kind.model_fields)
        head = self.problems.parse(common, {k: v for k, v in entry.items() if k in shared}, key, self.context)
        if kind is None:
            return head, None
        with self.problems.at((*key, "kind")):
            if taken := [name for name in shared if name in kind.model_fields]:
                raise ValueError(f"{kind.__name__} cannot have a parameter `{taken[0]}`, which all {group} take")
            own = {k: v for k, v in entry.items() if k not in shared}
            return head, self.problems.parse(kind, own, key, replace(self.context, takes_wires=base is Model), shared)
        return head, None

    def _of_network(self, grid: Grid) -> None:
        for name, own in grid.own_devices.items():
            self._device(grid, name, dict(own.entry), ("grid", "as_devices", own.group), own.node)

    def _device(self, grid: Grid | None, name: str, entry: Any, key: Key, node: int | None = None) -> None:
        placement, model = self._entry(entry, self._claim("devices", name, key), Placement, "models", Model)
        if not (placement and grid):
            return
        step = step_of(placement.step, self.context.clock, key, self.problems)
        self._note_unused_phase(grid, placement, key)
        self._note_unused_step(model, key)
        with self.problems.at((*key, "bus")):
            at = grid.default_bus(model) if placement.bus is None else placement.bus
            found, bus = grid.find_bus(at, placement.phase)
            if model is not None:
                device = Device(name, _label(placement.kind), model, step, found if node is None else node, bus)
                self.families[name] = Family(replace(device, circuit=placement.circuit), placement.copies, key)

    def _note_unused_phase(self, grid: Grid | None, placement: Placement | None, key: Key) -> None:
        if grid and placement and placement.phase and grid.phase_count == 1:
            self.problems.warn((*key, "phase"), "has no effect in a balanced power flow; set `grid.phases: 3`")

    def _note_unused_step(self, model: Model | None, key: Key) -> None:
        classes = [kind for kind in type(model).__mro__ if kind is not Model]
        first = next((kind for kind in classes if vars(kind).keys() & {"step", "fleet"}), None)
        runner = next((kind for kind in classes if "fleet" in vars(kind)), None)
        if runner and first is not runner:
            text = f"its `step` is never called, since {runner.__name__} runs as arrays. Derive it from cosim.Model"
            self.problems.warn((*key, "kind"), text)

    def _own_entries(self, grid: Grid | None) -> None:
        for name, entry in self._named(self.data.get("devices"), "devices").items():
            self._device(grid, name, entry, ("devices", name))
        for name, entry in self._named(self.data.get("agents"), "agents").items():
            post, agent = self._entry(entry, self._claim("agents", name, ("agents", name)), Post, "agents", Agent)
            if post:
                self.staff[name] = post, agent

    def _each_load_bus(self, grid: Grid | None) -> None:
        written = self.data.get(EACH_LOAD_BUS)
        section = None if written is None else self.problems.parse(EachLoadBus, written, (EACH_LOAD_BUS,), self.context)
        if section is None:
            return
        loads_kw = grid.bus_loads_kw if grid else {}
        if grid and not loads_kw:
            self.problems.add(
                (EACH_LOAD_BUS,), "needs a `grid.network` with a load at a bus other than the grid connection"
            )
        devices = self._named(section.devices, EACH_LOAD_BUS, "devices")
        for name, entry in devices.items():
            key = (EACH_LOAD_BUS, "devices", name)
            placement, model = self._entry(entry, key, BusPlacement, "models", Model)
            step = step_of(placement.step if placement else None, self.context.clock, key, self.problems)
            self._note_unused_phase(grid, placement, key)
            for bus, load_kw in loads_kw.items():
                self._claim("devices", at_bus(name, bus), key)
                if grid and placement and model is not None:
                    with self.problems.at((*key, "phase")):
                        place = grid.find_bus(bus, placement.phase)
                        device = Device(at_bus(name, bus), _label(placement.kind), model, step, *place)
                        copies = copies_at_bus(placement, load_kw, section.kw_per_household)
                        self.families[device.name] = Family(replace(device, circuit=placement.circuit), copies, key)
        of_network = self._members_own(grid) if grid and section.members else {}
        self._agents_at_buses(self._named(section.agents, EACH_LOAD_BUS, "agents"), devices, loads_kw, of_network)

    def _members_own(self, grid: Grid) -> dict[int | str, list[str]]:
        """By load bus, the network's own devices there that no other agent lists. The member's agent commands them."""
        entries = (
            entry for entry in self._named(self.data.get("agents"), "agents").values() if isinstance(entry, dict)
        )
        listed = {str(name) for entry in entries if isinstance(entry.get("devices"), list) for name in entry["devices"]}
        by_position: dict[int | None, list[str]] = {}
        for name in grid.own_devices:
            if name in self.families and name not in listed and self.families[name].device.model.role != "none":
                by_position.setdefault(self.families[name].device.bus, []).append(name)
        return {bus: by_position.pop(grid.find_bus(bus)[1], []) for bus in grid.bus_loads_kw}

    def _agents_at_buses(
        self,
        entries: dict[str, Any],
        devices: Collection[str],
        buses: Collection[int | str],
        of_network: dict[int | str, list[str]],
    ) -> None:
        keys: dict[str, Key] = {name: (EACH_LOAD_BUS, "agents", name) for name in entries}
        parsed = {name: self._entry(entry, keys[name], Post, "agents", Agent) for name, entry in entries.items()}
        posts = {name: post for name, (post, _) in parsed.items() if post}
        others = self._named(self.data.get("agents"), "agents")
        above = hierarchy.ancestors(posts, [*entries, *others], self.problems, keys)
        commanded = hierarchy.commands(posts, above, [*devices, _OF_NETWORK], self.problems, keys, [_OF_NETWORK])
        for name, post in posts.items():
            for bus in buses:
                self._claim("agents", at_bus(name, bus), keys[name])
                if post.parent in (None, *others, *above[name]):
                    own = post_at_bus(post, [each for each in commanded[name] if each != _OF_NETWORK], posts, bus)
                    if _OF_NETWORK in commanded[name]:
                        own = own.model_copy(update={"devices": [*(own.devices or ()), *of_network.get(bus, ())]})
                    self.staff[at_bus(name, bus)] = own, parsed[name][1]

    def _claim(self, section: str, name: str, key: Key) -> Key:
        if name in self.written[section]:
            giver = "grid.as_devices" if self.written[section][name][0] == "grid" else EACH_LOAD_BUS
            self.problems.add(key, f"has the name {name!r}, which `{giver}` gives to another; choose a new one")
        self.written[section][name] = key
        return key

    def _devices(self) -> dict[str, Device]:
        if (count := sum(family.size for family in self.families.values())) > MOST_DEVICES:
            largest = max(self.families.values(), key=lambda family: family.size)
            self.problems.add(largest.key, f"brings the scenario to {count:,} devices; the most is {MOST_DEVICES:,}")
            self.families.clear()
        devices: dict[str, Device] = {}
        for family in self.families.values():
            members = {device.name: device for device in family.members()}
            copies = members if family.copies else ()
            if taken := next((name for name in copies if name in devices or name in self.written["devices"]), None):
                self.problems.add(family.key, f"has a copy called {taken!r}, and so is another device; rename one")
            devices |= members
        for name, key in self.written["agents"].items():
            if name in devices or name in self.written["devices"]:
                self.problems.add(key, "has the name of a device; results need them apart")
        return devices

    def _agents(self) -> dict[str, AgentEntry]:
        keys, posts = self.written["agents"], {name: post for name, (post, _) in self.staff.items()}
        above = hierarchy.ancestors(posts, keys, self.problems, keys)
        models = {name: family.device.model for name, family in self.families.items()}
        powerless = {name for name, m in models.items() if m.role == "none" and not hasattr(type(m), "plan")}
        commanded = hierarchy.commands(posts, above, self.written["devices"], self.problems, keys, powerless)
        seats = {}
        for name, (post, agent) in self.staff.items():
            step = step_of(post.step, self.context.clock, keys[name], self.problems)
            devices = [copy for own in commanded[name] if own in self.families for copy in self.families[own].names()]
            if agent is not None:
                seats[name] = AgentEntry(
                    name,
                    _label(post.kind),
                    agent,
                    step,
                    post.parent,
                    devices,
                    len(above[name]),
                    self._wake_on(name, post, agent),
                )
        return seats

    def _wake_on(self, name: str, post: Post, agent: Agent) -> list[str | WakeCondition]:
        if (kind := ("books", code_of(agent))) not in self.context.cache:
            self.context.cache[kind] = books_steps(*kind[1])
        events: list[str | WakeCondition] = ["booking"] if self.context.cache[kind] else []
        for index, event in enumerate(post.wake_on):
            key = (*self.written["agents"][name], "wake_on", index)
            with self.problems.at(key):
                if isinstance(event, str):
                    events.append(event)
                elif self.known:
                    if (found := self.known.find(event.watch, name, key)) is None:
                        raise self.known.unknown(event.watch)
                    if found in self.written["agents"]:
                        raise ValueError(f"{found} is an agent, and only a device or the grid has measurements")
                    self.known.check(found, event.attribute)
                    events += [event.model_copy(update={"watch": own}) for own in self.known.members(found)]
        return events


def _label(kind: Any) -> str:
    return kind if isinstance(kind, str) else kind.__name__
