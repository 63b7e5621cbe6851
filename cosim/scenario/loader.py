"""Checking a whole scenario. A mistake in one section does not stop the others from being checked."""

import os
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

from cosim import kinds, shipped
from cosim.agent import Agent
from cosim.clock import Clock, format_duration
from cosim.errors import InputError, explain, hint, nearest
from cosim.grid import Grid
from cosim.model import Model
from cosim.parameters import Context, Parameters
from cosim.scenario import hierarchy
from cosim.scenario.copies import Family, at_bus, copies_at_bus, post_at_bus
from cosim.scenario.overrides import apply_overrides
from cosim.scenario.problems import Key, Problems
from cosim.scenario.scenario import Device, Scenario, Seat
from cosim.scenario.schema import (
    MOST_DEVICES,
    MOST_STEPS,
    Baseline,
    BusPlacement,
    EachLoadBus,
    Event,
    Market,
    Outline,
    Placement,
    Post,
    Time,
)
from cosim.scenario.source import read_file
from cosim.series.forecast import Forecast
from cosim.site import Site

Source: TypeAlias = str | os.PathLike[str] | Mapping[str, Any]
Common = TypeVar("Common", bound=Placement | Post)
Kind = TypeVar("Kind", bound=Parameters)

_EACH = "each_load_bus"
_NO_PATHS = ("", "kind", "description", "bus", "parent", "device", "devices", "agent", "line")
_RESERVED = ("grid", "market")
_RESERVED_STARTS = ("bus:", "line:", "trafo:", "trafo3w:")


def load(source: Source, overrides: Mapping[str, Any] | None = None) -> Scenario:
    """A scenario from a file, the name of a shipped study or a dict. Raises `InputError` with every mistake."""
    if isinstance(source, Mapping):
        data, problems, folder, name = _plain(source), Problems("scenario"), Path.cwd(), "scenario"
    else:
        path, name = locate(source)
        (data, problems), folder = read_file(path), path.resolve().parent
    if not isinstance(data, dict):
        raise InputError(f"{problems.origin}: a scenario has keys and values, and at least `time`")
    apply_overrides(data, overrides or {}, problems, "--set")
    return _Loader(data, problems, folder).scenario(name)


def load_baselines(scenario: Scenario) -> list[Scenario]:
    """The runs that the scenario asks to be compared with. An event goes with the agent that it is about."""
    runs = []
    for baseline in scenario.baselines:
        data, problems = _plain(scenario.as_run), Problems(f"baseline {baseline.title!r} of {scenario.name}")
        apply_overrides(data, {"baseline": None, **baseline.set}, problems, "baseline.set")
        if not data.get("agents") and "agents" in baseline.set and data.get(_EACH):
            data[_EACH].pop("agents", None)
        runs.append(_Loader(data, problems, Path.cwd(), removable=scenario.agents).scenario(scenario.name))
    return runs


def locate(source: str | os.PathLike[str]) -> tuple[Path, str]:
    """The scenario file, and the study's name. A file of that name comes before a shipped study."""
    path, studies = Path(source), shipped.studies()
    if path.is_dir() and (path / "scenario.yaml").is_file():
        path /= "scenario.yaml"
    elif not path.is_file():
        if str(source) not in studies:
            close = nearest(path.name, [*studies, *(file.name for file in path.parent.glob("*.y*ml"))])
            advice = f"Did you mean {close[0]!r}?" if close else "`cosim list` names the studies."
            raise InputError(f"{source}: there is no such scenario file or shipped study. {advice}")
        path = studies[str(source)]
    return path, path.resolve().parent.name if path.stem == "scenario" else path.stem


class _Loader:
    def __init__(self, data: dict[str, Any], problems: Problems, folder: Path, removable: Collection[str] = ()) -> None:
        """`removable` names agents that may be absent though an event is about them."""
        self.removable = removable
        self.data, self.problems, self.context = data, problems, Context(folder=folder)
        self.families: dict[str, Family] = {}
        self.staff: dict[str, tuple[Post, Agent | None]] = {}
        self.written: dict[str, dict[str, Key]] = {"devices": {}, "agents": {}}
        """Where each family and agent was written, also those whose entry has a mistake."""

    def scenario(self, name: str) -> Scenario:
        outline = self.problems.parse(Outline, self.data, (), self.context)
        clock = self.context.clock = self._clock()
        forecast = self._section(Forecast, "forecast")
        self.context.seed = outline.seed if outline else 0
        self.context.history = forecast.history if forecast else 0
        market, grid = self._section(Market, "market"), self._grid()
        baselines = self._baselines()
        self._each_load_bus(grid)
        self._own_entries(grid)
        devices = self._devices()
        agents = self._agents()
        events = self._events(grid, self._device_names(devices), self.written["agents"])
        self.problems.raise_any()
        assert outline and clock and forecast and market and grid
        scenario = Scenario(
            name=name,
            description=outline.description,
            clock=clock,
            seed=outline.seed,
            grid=grid,
            market=market,
            forecast=forecast,
            devices=devices,
            agents=agents,
            events=events,
            baselines=baselines,
            warnings=list(dict.fromkeys(self.problems.warnings)),
            as_run=_with_absolute_paths({"format": outline.format} | self.data, self.context.files),
        )
        self._let_agents_check(scenario)
        return scenario

    def _section(self, schema: type[Kind], name: str) -> Kind | None:
        return self.problems.parse(schema, self.data.get(name), (name,), self.context)

    def _baselines(self) -> list[Baseline]:
        written = self.data.get("baseline", [])
        entries = enumerate(written) if isinstance(written, list) else [(None, written)]
        baselines: dict[str, Baseline] = {}
        for index, entry in entries:
            key: Key = ("baseline",) if index is None else ("baseline", index)
            baseline = self.problems.parse(Baseline, entry, key, self.context)
            if baseline and baselines.setdefault(baseline.title, baseline) is not baseline:
                self.problems.add(key, f"has the `title` {baseline.title!r}, as an earlier one does")
        return list(baselines.values())

    def _clock(self) -> Clock | None:
        if self.data.get("time") is None:
            self.problems.add(("time",), "is missing. Write, say: time: {start: 2024-06-01, duration: 1d, step: 15min}")
            return None
        time = self._section(Time, "time")
        return time.clock() if time and self._step_fits(time.clock(), time.step, ("time", "step")) else None

    def _step_fits(self, clock: Clock, step: int, key: Key) -> bool:
        if clock.count(step) > MOST_STEPS:
            text = f"is {format_duration(step)}, which makes {clock.count(step):,} steps; the most is {MOST_STEPS:,}"
            self.problems.add(key, text)
        return clock.count(step) <= MOST_STEPS

    def _step(self, own: int | None, key: Key) -> int:
        clock = self.context.clock
        if clock and own:
            self._step_fits(clock, own, (*key, "step"))
        return own or (clock.step if clock else 1)

    def _grid(self) -> Grid | None:
        grid = None
        with self.problems.at(("grid",)):
            grid = self._section(kinds.find("ac", "grids", Grid, self.context), "grid")  # type: ignore[type-abstract]
        if grid:
            self._step(grid.step, ("grid",))
        return grid

    def _named(self, entries: Any, *section: str) -> dict[str, Any]:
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
        head = self.problems.parse(common, {k: v for k, v in entry.items() if k in shared}, key, self.context)
        with self.problems.at((*key, "kind")):
            kind = kinds.find(entry["kind"], group, base, self.context)
            if taken := [name for name in shared if name in kind.model_fields]:
                raise ValueError(f"{kind.__name__} cannot have a parameter `{taken[0]}`, which all {group} take")
            own = {k: v for k, v in entry.items() if k not in shared}
            return head, self.problems.parse(kind, own, key, self.context, shared)
        return head, None

    def _own_entries(self, grid: Grid | None) -> None:
        for name, entry in self._named(self.data.get("devices"), "devices").items():
            key = self._claim("devices", name, ("devices", name))
            placement, model = self._entry(entry, key, Placement, "models", Model)
            if placement and grid:
                step = self._step(placement.step, key)
                with self.problems.at((*key, "bus")):
                    node, bus = grid.find_bus(placement.bus)
                    if model is not None:
                        device = Device(name, _label(placement.kind), model, step, node, bus)
                        self.families[name] = Family(device, placement.copies, key)
        for name, entry in self._named(self.data.get("agents"), "agents").items():
            post, agent = self._entry(entry, self._claim("agents", name, ("agents", name)), Post, "agents", Agent)
            if post:
                self.staff[name] = post, agent

    def _each_load_bus(self, grid: Grid | None) -> None:
        section = self._section(EachLoadBus, _EACH) if self.data.get(_EACH) is not None else None
        if section is None:
            return
        loads_kw = grid.bus_loads_kw if grid else {}
        if grid and not loads_kw:
            self.problems.add((_EACH,), "needs a `grid.network` with a load at a bus other than the grid connection")
        devices = self._named(section.devices, _EACH, "devices")
        for name, entry in devices.items():
            key = (_EACH, "devices", name)
            placement, model = self._entry(entry, key, BusPlacement, "models", Model)
            step = self._step(placement.step if placement else None, key)
            for bus, load_kw in loads_kw.items():
                self._claim("devices", at_bus(name, bus), key)
                if grid and placement and model is not None:
                    device = Device(at_bus(name, bus), _label(placement.kind), model, step, *grid.find_bus(bus))
                    copies = copies_at_bus(placement, load_kw, section.kw_per_household)
                    self.families[device.name] = Family(device, copies, key)
        self._agents_at_buses(self._named(section.agents, _EACH, "agents"), devices, loads_kw)

    def _agents_at_buses(self, entries: dict[str, Any], devices: Collection[str], buses: Collection[int]) -> None:
        keys: dict[str, Key] = {name: (_EACH, "agents", name) for name in entries}
        parsed = {name: self._entry(entry, keys[name], Post, "agents", Agent) for name, entry in entries.items()}
        posts = {name: post for name, (post, _) in parsed.items() if post}
        others = self._named(self.data.get("agents"), "agents")
        above = hierarchy.ancestors(posts, [*entries, *others], self.problems, keys)
        commanded = hierarchy.commands(posts, above, devices, self.problems, keys)
        for name, post in posts.items():
            for bus in buses:
                self._claim("agents", at_bus(name, bus), keys[name])
                if post.parent in (None, *others, *above[name]):
                    self.staff[at_bus(name, bus)] = post_at_bus(post, commanded[name], posts, bus), parsed[name][1]

    def _claim(self, section: str, name: str, key: Key) -> Key:
        if name in self.written[section]:
            self.problems.add(key, f"has the name {name!r}, which `{_EACH}` gives to another; choose a new one")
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

    def _device_names(self, devices: Mapping[str, Device]) -> Collection[str]:
        """With those whose entry has a mistake, so that it is not reported again wherever they are named."""
        return dict.fromkeys([*devices, *(name for name in self.written["devices"] if name not in self.families)])

    def _agents(self) -> dict[str, Seat]:
        keys, posts = self.written["agents"], {name: post for name, (post, _) in self.staff.items()}
        above = hierarchy.ancestors(posts, keys, self.problems, keys)
        commanded = hierarchy.commands(posts, above, self.written["devices"], self.problems, keys)
        seats = {}
        for name, (post, agent) in self.staff.items():
            step = self._step(post.step, keys[name])
            devices = [copy for own in commanded[name] if own in self.families for copy in self.families[own].names()]
            if agent is not None:
                seats[name] = Seat(name, _label(post.kind), agent, step, post.parent, devices, len(above[name]))
        return seats

    def _events(self, grid: Grid | None, devices: Collection[str], agents: Collection[str]) -> list[Event]:
        entries, clock, events = self.data.get("events") or [], self.context.clock, []
        if not isinstance(entries, list):
            self.problems.add(("events",), "must be a list, with `- ` before each event")
            return []
        for index, entry in enumerate(entries):
            event = self.problems.parse(Event, entry, ("events", index), self.context)
            if event is None or (event.agent in self.removable and event.agent not in agents):
                continue
            for key, name, known in (("device", event.device, devices), ("agent", event.agent, agents)):
                if name is not None and name not in known:
                    self.problems.add(("events", index, key), f"there is no {key} {name!r}.{hint(name, known)}")
            if grid and event.line is not None:
                with self.problems.at(("events", index, "line")):
                    grid.find_line(event.line)
            if clock and (event.until <= 0 or event.at >= clock.duration):
                self.problems.warn(("events", index), f"the {event.kind} lies outside the run, and has no effect")
            events.append(event)
        return events

    def _let_agents_check(self, scenario: Scenario) -> None:
        for name, seat in scenario.agents.items():
            try:
                faults = list(seat.agent.check(Site(scenario, name)))
            except Exception as error:
                faults = [f"could not be checked: {explain(error)}"]
            for fault in faults:
                self.problems.add(self.written["agents"][name], fault)
        self.problems.raise_any()


def _label(kind: Any) -> str:
    return kind if isinstance(kind, str) else kind.__name__


def is_opaque(value: Any) -> bool:
    """An object that only happens to be a mapping, such as a pandapower net."""
    return isinstance(value, Mapping) and hasattr(type(value), "__deepcopy__") and not hasattr(value, "yaml_anchor")


def _plain(value: Any) -> Any:
    """A copy made of dicts with text keys and of lists, so that overrides leave the caller's own alone."""
    if is_opaque(value):
        return value
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    return [_plain(item) for item in value] if isinstance(value, list | tuple) else value


def _with_absolute_paths(value: Any, files: Mapping[str, Path], key: str = "") -> Any:
    if isinstance(value, dict) and not is_opaque(value):
        return {name: _with_absolute_paths(item, files, name) for name, item in value.items()}
    if isinstance(value, list):
        return [_with_absolute_paths(item, files) for item in value]
    if key == "kind" and isinstance(value, str) and (file := value.rpartition(":")[0]) in files:
        return str(files[file]) + value.removeprefix(file)
    if key not in _NO_PATHS and isinstance(value, str | Path) and str(value) in files:
        return str(files[str(value)])
    return value
