"""Sizing a scenario from end to end: the bound, the search, and the run of the best design."""

import math
import os
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from cosim.cases.batches import CaseRunner
from cosim.cases.case import as_written
from cosim.errors import InputError, RunError, listing
from cosim.loading import kinds
from cosim.results.folder import Folder
from cosim.results.result import Result
from cosim.results.sizing_record import SizingRecord, SizingRun
from cosim.scenario.loader import Source, load_baselines, refuse_live
from cosim.scenario.scenario import Scenario
from cosim.series.profiles import catalogue, yearly_sum
from cosim.sizing.search import search
from cosim.sizing.space import Bound, DesignSpace, Dimension, Values
from cosim.sizing.trials import CONNECTION, Trial, Trials, unserved_share
from cosim.study import Run

_CONTROL = ("agents", "forecast", "sensors", "links", "each_load_bus.agents")
"""No key of these sections bears on the bound."""


@dataclass(frozen=True)
class Design:
    """The outcome of `cosim.size`."""

    sizes: dict[str, Any]
    """The best value that was found for each key of `sizing.choose`."""
    bound: float
    """The least `total_cost` that any sizes could reach with perfect foresight and perfect control."""
    result: Result
    """The run with `sizes`, under the scenario's own agents and forecasts. Its `warnings` include the search's."""
    runs: int
    """How many designs were run."""

    @property
    def gap(self) -> float:
        """How far the run's `total_cost` is above `bound`, as a share of that."""
        return (self.result.kpis["total_cost"] - self.bound) / (abs(self.bound) or math.nan)


def size(
    scenario: Source,
    out: str | os.PathLike[str] | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    progress: Callable[[float], None] | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
) -> Design:
    """Choose the values of a scenario's `sizing.choose` for the least `total_cost`.

    Args:
        scenario: A file, the name of a shipped study, or a dict.
        out: A folder for the best design's results and report. A second call for a file reuses the runs stored there.
        overrides: Dotted keys and their new values.
        progress: Is called with the share of `sizing.max_runs` that is done.
        jobs: How many runs go side by side. Default: one for each core.
        scheduler: The address of a Dask cluster to run them on.

    Raises:
        InputError: For bad input, and for a limit that no sizes can meet.
        RunError: If no run has met the limits.
    """
    space = DesignSpace(scenario, overrides or {})
    refuse_live(space.largest, "each run of the search")
    load_baselines(space.largest)
    if out is not None:
        Folder(Path(out)).release()  # refuses a folder that cannot be used, before the work begins
    least_cost: Callable[[DesignSpace, Values], Bound] = kinds.installed("sizing")["bound"].load()
    bound = least_cost(space, space.at(0.5))
    held = [key for key in bound.held if not key.startswith(_CONTROL)]
    if bound.unmet and not (held or bound.unplanned):
        raise InputError(f"{space.origin}: sizing.{bound.unmet}: no sizes meet it, even under perfect control")
    with CaseRunner(space.source, None if out is None else Path(out), jobs, scheduler) as runner:
        trials = Trials(space, runner, progress or (lambda done: None))
        search(space, bound.values, trials)
    best = trials.best
    _refuse_unless_met(space, trials)
    if any(best.values[key] != bound.values[key] for key in held):
        bound = least_cost(space, best.values)
    chosen = _with_a_baseline(space, best.values)
    warnings = [*chosen.warnings, *(f"sizing: {text}" for text in _cautions(space, trials, bound, held, chosen))]
    run = Run(replace(chosen, warnings=warnings), out, fast=chosen.fast is not False)
    run.recorded.recorder.summary.sizing = SizingRecord(
        sizes=best.values,
        bound=bound.total_cost,
        bound_sizes={key: value for key, value in bound.values.items() if key not in bound.held},
        allowed={dimension.key: _allowed(dimension) for dimension in space.dimensions},
        runs=[
            SizingRun(values=t.values, total_cost=t.outcome.kpis.get("total_cost"), missed=t.missed) for t in trials.all
        ],
    )
    result = run.complete()
    if progress:
        progress(1)
    return Design(best.values, bound.total_cost, result, len(trials.all))


def _refuse_unless_met(space: DesignSpace, trials: Trials) -> None:
    best = trials.best
    if best.outcome.error:
        raise RunError(f"every run of the search failed. With {_label(best)}:\n{best.outcome.error}")
    reached = {
        "max_unserved_share": unserved_share(best.outcome.kpis),
        "min_renewable_share": best.outcome.kpis["renewable_share"],
    }
    lines = [
        f"{space.origin}: sizing.{limit}: none of {len(trials.all)} designs meets {getattr(space.sizing, limit):g} "
        f"under the scenario's agents. The nearest reaches {reached[limit]:.4g}, with {_label(best)}"
        for limit in best.missed
        if limit in reached
    ]
    if lines:
        raise RunError("\n".join(lines))


def _with_a_baseline(space: DesignSpace, values: Values) -> Scenario:
    """A site on the grid that states no baseline is compared with itself at the lowest sizes."""
    scenario = space.load(values)
    lowest = {each.key: each.at(0) for each in space.dimensions if each.is_numeric and each.key.startswith("devices.")}
    is_wanted = not (scenario.baselines or scenario.grid.islanded or "baseline" in space.overrides)
    if is_wanted and values | lowest != values and space.accepts(values | lowest):
        return space.load(values | {"baseline": {"title": "lowest sizes", "set": lowest}})
    return scenario


def _cautions(space: DesignSpace, trials: Trials, bound: Bound, held: list[str], chosen: Scenario) -> Iterator[str]:
    best = trials.best
    for each in (each for each in space.dimensions if each.is_numeric and each.low < each.high):
        value, close = best.values[each.key], 1e-3 * (each.high - each.low)
        if value >= each.high - close:
            yield f"{each.key} lies at the upper end of what is allowed, {each.high:g}; more may cost less"
        elif value <= each.low + close:
            yield f"{each.key} lies at the lower end of what is allowed, {each.low:g}"
    if chosen.capital is None:
        yield "the scenario has no `investment`, so every size is free"
    if held:
        yield f"the bound is for the chosen {listing(held)}, since its program cannot vary that"
    if bound.unplanned:
        yield f"the bound leaves {listing(bound.unplanned)} idle, for want of a `plan` method, so a run may cost less"
    if math.isnan(bound.total_cost):
        yield "the program of the bound has no solution, so there is no bound"
    elif not bound.unplanned and best.total_cost < bound.total_cost - 1e-4 * abs(bound.total_cost):
        yield "the design costs less than the bound, so its run misses a limit or target that the bound holds"
    if CONNECTION in best.missed:
        yield f"no design that was run holds {CONNECTION}"
    if not trials.runs_left:
        yield f"the search has used all its {len(trials.all)} runs; a higher `sizing.max_runs` may find a better design"
    if failed := [trial for trial in trials.all if trial.outcome.error]:
        yield f"{len(failed)} of {len(trials.all)} runs failed. With {_label(failed[0])}: {failed[0].outcome.error}"
    if profiles := sorted(set(_profiles(chosen.as_run))):
        sums = ", ".join(f"`{name}` sums to {yearly_sum(name):,.0f}" for name in profiles)
        yield f"the design rests on shipped profiles, not on your site's data. In a year at a `scale` of 1, {sums}"


def _profiles(written: Any) -> Iterator[str]:
    if isinstance(written, dict) and isinstance(written.get("profile"), str):
        yield from {written["profile"]} & catalogue().keys()
    elif isinstance(written, dict | list):
        for value in written.values() if isinstance(written, dict) else written:
            yield from _profiles(value)


def _label(trial: Trial) -> str:
    return ", ".join(f"{key}={as_written(value)}" for key, value in trial.values.items())


def _allowed(dimension: Dimension) -> str:
    if dimension.options is None or (dimension.is_numeric and len(dimension.options) > 10):
        return f"{dimension.low:g} to {dimension.high:g}"
    return ", ".join(map(as_written, dimension.options))
