"""Checking a whole scenario. A mistake in one section does not stop the others from being checked."""

import copy
import os
from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, cast

from cosim.agent import Agent
from cosim.billing.capital import Capital
from cosim.billing.market import Market
from cosim.clock import Clock
from cosim.errors import Caution, InputError, explain, hint, listing, nearest
from cosim.files import shipped
from cosim.files.kept import Kept
from cosim.grid import Grid
from cosim.loading import kinds
from cosim.parameters import Context, Parameters
from cosim.scenario.circuits import set_balancing_steps
from cosim.scenario.components import EACH_LOAD_BUS, ScenarioComponents
from cosim.scenario.data import plain, with_absolute_paths, with_relative_kinds
from cosim.scenario.delays import woken_by_late_plans
from cosim.scenario.forecasting import read_forecast, read_given, want_of_past
from cosim.scenario.investment import Investment, capital_of, warn_of_short_runs
from cosim.scenario.members import read_members
from cosim.scenario.overrides import apply_overrides
from cosim.scenario.problems import Key, Problems
from cosim.scenario.scenario import Scenario
from cosim.scenario.schema import (
    Baseline,
    Event,
    Links,
    Outline,
    Sensors,
    Time,
)
from cosim.scenario.simulators import read_simulators
from cosim.scenario.source import read_file
from cosim.scenario.steps import step_fits, step_of
from cosim.scenario.timeline import Timeline
from cosim.scenario.wires import Wires
from cosim.site import Site

Source: TypeAlias = str | os.PathLike[str] | Mapping[str, Any]
Kind = TypeVar("Kind", bound=Parameters)


def load(source: Source, overrides: Mapping[str, Any] | None = None, kept: Kept | None = None) -> Scenario:
    """A scenario from a file, the name of a shipped study or a dict. Raises `InputError` with every mistake."""
    if isinstance(source, Mapping):
        data, problems, folder, name = plain(source), Problems("scenario"), Path.cwd(), "scenario"
    else:
        path, name = locate(source)
        read = copy.deepcopy(kept.read(path, "scenario", lambda: read_file(path))) if kept else read_file(path)
        (data, problems), folder = read, path.resolve().parent
    if not isinstance(data, dict):
        raise InputError(f"{problems.origin}: a scenario has keys and values, and at least `time`")
    apply_overrides(data, overrides or {}, problems, "--set")
    loader = _Loader(data, problems, folder)
    loader.context.kept = kept or Kept()
    return loader.scenario(name)


def reload(
    as_run: Mapping[str, Any],
    folder: Path,
    name: str,
    overrides: Mapping[str, Any] | None = None,
    kept: Kept | None = None,
) -> Scenario:
    """A scenario again, from its `as_run`, `folder` and `name`. An event goes with the agent that it is about."""
    data, problems = with_relative_kinds(dict(as_run), folder), Problems(name)
    removable = [*(data.get("agents") or ())] if any(key.startswith("agents") for key in overrides or ()) else []
    apply_overrides(data, overrides or {}, problems, "overrides")
    loader = _Loader(data, problems, folder, removable)
    loader.context.kept = kept or Kept()
    return loader.scenario(name)


def load_baselines(scenario: Scenario) -> list[Scenario]:
    """The runs that the scenario asks to be compared with. An event goes with the agent that it is about."""
    runs = []
    for baseline in scenario.baselines:
        data, problems = plain(scenario.as_run), Problems(f"baseline {baseline.title!r} of {scenario.name}")
        apply_overrides(data, {"baseline": None, **baseline.set}, problems, "baseline.set")
        if not data.get("agents") and "agents" in baseline.set and data.get(EACH_LOAD_BUS):
            data[EACH_LOAD_BUS].pop("agents", None)
        runs.append(_Loader(data, problems, Path.cwd(), removable=scenario.agents).scenario(scenario.name))
        refuse_live(runs[-1], f"the baseline {baseline.title!r}", "Remove it, or let its `set` give a simulated kind")
    return runs


def refuse_live(scenario: Scenario, user: str, cure: str = "Give it a simulated kind for that") -> None:
    """Raises `InputError` if a further run would drive a real device."""
    if live := scenario.live:
        raise InputError(f"{scenario.name}: {listing(live)} is live, a real device, and {user} would drive it. {cure}")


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
        """`removable` names agents that may be absent though an event or a link names them."""
        self.removable = removable
        self.data, self.problems, self.context = data, problems, Context(folder=folder)

    def scenario(self, name: str) -> Scenario:
        outline = self.problems.parse(Outline, self.data, (), self.context)
        clock = self.context.clock = self._clock()
        forecast, forecaster = read_forecast(self.data.get("forecast"), self.problems, self.context)
        self.context.seed = outline.seed if outline else 0
        self.context.history = max(forecast.history if forecast else 0, forecaster.looks_back if forecaster else 0)
        market, grid = self._section(Market, "market"), self._grid()
        baselines, sensors = self._baselines(), self._section(Sensors, "sensors")
        self.context.unserved_per_kwh = market.unserved_per_kwh if market else 0
        self.context.grid = grid
        roster = ScenarioComponents(self.data, grid, self.problems, self.context)
        events = self._events(grid, roster.device_names, roster.written["agents"])
        links = self._links(roster.written["agents"])
        members, community = read_members(roster, grid, market)
        given = read_given(forecast, {"market": market, "grid": grid}, roster) if forecast else {}
        capital = self._capital(roster, market)
        hosts = read_simulators(roster)
        wires = Wires(roster, roster.known, grid).all if grid and roster.known else []
        self.problems.raise_any()
        set_balancing_steps(roster.families, roster.devices, wires)
        assert outline and clock and forecast and sensors and links and market and grid
        scenario = Scenario(
            name=name,
            description=outline.description,
            clock=clock,
            seed=outline.seed,
            grid=grid,
            market=market,
            forecast=forecast,
            forecaster=forecaster,
            given=given,
            sensors=sensors,
            devices=roster.devices,
            agents=woken_by_late_plans(roster.agents, events),
            events=events,
            links=links,
            members=members,
            community=community,
            wires=wires,
            hosts=hosts,
            fast=outline.fast,
            folder=self.context.folder,
            files=self.context.files,
            baselines=baselines,
            warnings=(),
            capital=capital,
            readings=list(dict.fromkeys(self.context.readings)),
            as_run=with_absolute_paths({"format": outline.format} | self.data, self.context.files),
        )
        for device, fault in grid.check(list(scenario.devices.values()), Timeline(scenario).all_outages):
            self.problems.add(roster.key_of(device), fault)
        self._let_agents_check(scenario, roster.written["agents"])
        for text in want_of_past(scenario):
            self.problems.warn(("forecast", "kind"), text)
        return replace(scenario, warnings=list(dict.fromkeys(self.problems.warnings)))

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

    def _capital(self, roster: ScenarioComponents, market: Market | None) -> Capital | None:
        investment = None if self.data.get("investment") is None else self._section(Investment, "investment")
        if investment and market and self.context.clock:
            warn_of_short_runs(investment, market, self.context.clock, self.problems)
        return capital_of(investment, roster, self.problems) if investment else None

    def _clock(self) -> Clock | None:
        if self.data.get("time") is None:
            self.problems.add(("time",), "is missing. Write, say: time: {start: 2024-06-01, duration: 1d, step: 15min}")
            return None
        time = self._section(Time, "time")
        return time.clock() if time and step_fits(time.clock(), time.step, ("time", "step"), self.problems) else None

    def _grid(self) -> Grid | None:
        grid = None
        with self.problems.at(("grid",)):
            grid = self._section(kinds.find("ac", "grids", Grid, self.context), "grid")  # type: ignore[type-abstract]
        if grid:
            step_of(grid.step, self.context.clock, ("grid",), self.problems)
        return grid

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

    def _links(self, agents: Collection[str]) -> Links | None:
        links = self._section(Links, "links")
        for index, pair in enumerate(links.pairs or ()) if links else ():
            for name in pair:
                if name not in agents and name not in self.removable:
                    self.problems.add(("links", "pairs", index), f"there is no agent {name!r}.{hint(name, agents)}")
            if pair[0] == pair[1]:
                self.problems.add(("links", "pairs", index), f"joins {pair[0]!r} to itself")
        return links

    def _let_agents_check(self, scenario: Scenario, keys: Mapping[str, Key]) -> None:
        for name, seat in scenario.agents.items():
            try:
                faults = list(cast(Agent, seat.agent).check(Site(scenario, name)))
            except Exception as error:
                faults = [f"could not be checked: {explain(error)}"]
            for fault in faults:
                (self.problems.warn if isinstance(fault, Caution) else self.problems.add)(keys[name], fault)
        self.problems.raise_any()
