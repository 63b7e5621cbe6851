"""What `cosim compare` sets side by side: saved runs, scenarios, and scenarios with another agent."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from cosim.agent import Agent
from cosim.cases.case import Case, Outcome, as_written, run_here
from cosim.errors import InputError, hint
from cosim.observation import Observation
from cosim.results.folder import SUMMARY
from cosim.results.result import Result, load_result
from cosim.scenario.loader import load, locate
from cosim.scenario.problems import Problems
from cosim.scenario.scenario import Scenario
from cosim.scenario.schema import Post
from cosim.scenario.source import read_text

_NONE = "none"


class Vacant(Agent):
    """Keeps a seat in the hierarchy, and neither commands nor sends anything."""

    def control(self, seen: Observation) -> None:
        return None


@dataclass
class Entrant:
    """It has a `case` to run, or else a saved `result`."""

    label: str
    case: Case | None = None
    result: Result | None = None
    error: str | None = None
    seeds: list[Outcome] = field(default_factory=list)
    """With `--seeds`, the outcome of each. `result` is that of the first."""


def line_up(
    sources: Sequence[str], agents: Sequence[str], seat: str | None, overrides: dict[str, Any], seeds: int | None = None
) -> list[Entrant]:
    """Raises `InputError` with the mistakes of all, before any has run."""
    entrants: list[Entrant] = []
    for source in sources:
        if (Path(source) / SUMMARY).is_file():
            entrants.append(Entrant(_saved_label(source, sources), result=load_result(source)))
            continue
        path, name = locate(source)
        as_given = Case(str(path), overrides)
        for label, changes in _variants(load(path, as_given.changes()), agents, seat) if agents else [("", {})]:
            title = f"{name}: {label}" if label and len(sources) > 1 else label or name
            kept = {key: value for key, value in overrides.items() if key not in changes}
            entrants.append(Entrant(title, Case(str(path), kept | changes)))
    if (agents or overrides) and not any(entrant.case for entrant in entrants):
        raise InputError("--agent and --set change a scenario, and these are all saved runs")
    if seeds and not all(entrant.case for entrant in entrants):
        raise InputError("--seeds: a saved run has one seed; give the scenario.as-run.yaml in its folder instead")
    if seeds and "seed" in overrides:
        raise InputError("--seeds: give either this or --set seed=...")
    if seat and not agents:
        raise InputError("--seat: name who takes it, with --agent")
    if len(entrants) < 2:
        raise InputError("there is nothing to compare with; add another --agent, scenario or folder of results")
    if problems := [f"{e.label}: {line}" for e in entrants if e.case for line in e.case.problems()]:
        raise InputError(*problems)
    _number_namesakes(entrants)
    return entrants


def run_all(
    entrants: Sequence[Entrant], folder: Path, progress: Callable[[float], None], seeds: int | None = None
) -> None:
    """Each run keeps its results and its own report, in `runs` of the folder. Further seeds keep their KPIs."""
    due, cases, done = [entrant for entrant in entrants if entrant.case], [], []
    for number, entrant in enumerate(due, 1):
        assert entrant.case
        slug = re.sub(r"[^A-Za-z0-9_]+", "-", entrant.label).strip("-")[:60]
        changes = [entrant.case.overrides | {"seed": seed} for seed in range(seeds or 0)] or [entrant.case.overrides]
        first, *further = (replace(entrant.case, overrides=overrides) for overrides in changes)
        cases += [replace(first, out=str(folder / "runs" / f"{number}-{slug}")), *further]
        entrant.seeds = [Outcome()] * (seeds or 0)

    def on_done(position: int, outcome: Outcome) -> None:
        number, seed = divmod(position, seeds or 1)
        entrant, out = due[number], cases[position].out
        if seeds:
            entrant.seeds[seed] = outcome
        if out:
            entrant.error, entrant.result = outcome.error, None if outcome.error else load_result(out)
        done.append(position)
        progress(len(done) / len(cases))

    run_here(cases, on_done)


def _variants(scenario: Scenario, agents: Sequence[str], seat: str | None) -> Iterator[tuple[str, dict[str, Any]]]:
    """The scenario as it is written, and then with each agent. An agent that changes nothing is not run again."""
    written = scenario.as_run.get("agents") or {}
    if seat is not None and seat not in written:
        raise InputError(f"--seat: {scenario.name} has no agent {seat!r}.{hint(seat, written)}")
    seat = next(iter(written)) if len(written) == 1 else seat
    yield (_label(_own_keys(written[seat])) if seat else "as written" if written else _NONE), {}
    tried = [written]
    for text in agents:
        entry = _parse(text)
        seats = _seated(written, seat, entry)
        if seats not in tried:
            tried.append(seats)
            events = [event for event in scenario.as_run.get("events") or () if _still_applies(event, seats)]
            changes = {"agents": seats, "events": events}
            if pairs := scenario.links.pairs:
                gone = set(written).difference(seats)
                changes["links.pairs"] = [pair for pair in pairs if gone.isdisjoint(pair)]
            yield _label(entry), changes


def _seated(written: Mapping[str, Any], seat: str | None, entry: dict[str, Any]) -> dict[str, Any]:
    """An agent takes over its seat's step, devices and parent. Without a seat it replaces the whole hierarchy."""
    if entry["kind"] == _NONE:
        if seat is None or len(written) == 1:
            return {}
        entry = {"kind": f"{__name__}:{Vacant.__name__}"}
    if seat is None:
        return {"agent": entry}
    is_same_kind = written[seat]["kind"] == entry["kind"]
    kept = {key: value for key, value in written[seat].items() if is_same_kind or key in Post.model_fields}
    return {**written, seat: kept | entry}


def _still_applies(event: Mapping[str, Any], seats: Mapping[str, Any]) -> bool:
    return event.get("agent") is None or str(event["agent"]) in seats


def _parse(text: str) -> dict[str, Any]:
    problems = Problems(f"--agent {text}")
    entry = read_text(text, problems) if text.lstrip().startswith("{") else {"kind": text}
    problems.raise_any()
    if not isinstance(entry, dict) or not isinstance(entry.get("kind"), str):
        raise InputError(f"--agent {text}: write a kind, or keys with a kind, as in {{kind: my.py:Mine, limit_kw: 5}}")
    file, _, name = entry["kind"].rpartition(":")
    # A path on the command line is relative to the working folder, if there is such a file.
    if file.endswith(".py") and Path(file).is_file():
        entry["kind"] = f"{Path(file).resolve()}:{name}"
    return entry


def _own_keys(entry: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in entry.items() if key == "kind" or key not in Post.model_fields}


def _label(entry: Mapping[str, Any]) -> str:
    keys = (f"{key}={as_written(value)}" for key, value in entry.items() if key != "kind")
    return " ".join([entry["kind"].rpartition(":")[2], *keys])


def _saved_label(source: str, sources: Sequence[str]) -> str:
    names = [Path(other).resolve().name for other in sources]
    name = Path(source).resolve().name
    return name if names.count(name) == 1 else source


def _number_namesakes(entrants: Sequence[Entrant]) -> None:
    counts = Counter[str]()
    for entrant in entrants:
        counts[entrant.label] += 1
        if counts[entrant.label] > 1:
            entrant.label += f" ({counts[entrant.label]})"
