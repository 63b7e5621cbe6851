"""The plan that a scenario's planner makes at the start, without a run."""

from collections.abc import Mapping
from contextlib import closing
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from cosim.coupling import Attached
from cosim.errors import InputError, RunError, hint, listing
from cosim.results.recorder import Recorder
from cosim.results.result import Result
from cosim.runtime.fast import FastWorld
from cosim.runtime.runners.messages import Inputs
from cosim.runtime.world import ScheduledPhase
from cosim.scenario.loader import Source, load
from cosim.scenario.scenario import Scenario

if TYPE_CHECKING:
    import pandas as pd


def plan(scenario: Source, overrides: Mapping[str, Any] | None = None, *, agent: str | None = None) -> "pd.DataFrame":
    """Make the top planner's plan at `time.start`, as `Result.plan` gives it. No device takes a step.

    Args:
        scenario: A file, the name of a shipped study, or a dict.
        overrides: Keys to set, such as `time.start` and each store's `soc`.
        agent: Whose plan, where there are several planners.

    Returns:
        A row for each step. `attrs["warnings"]` lists those of the scenario, and the limits that the plan misses.
    """
    return plan_of(load(scenario, overrides), agent)


def plan_of(scenario: Scenario, agent: str | None) -> "pd.DataFrame":
    """As `plan`. The agents take their first step as in a run, up to the one that is asked."""
    name = _planner(scenario, agent)
    entry = scenario.agents[name]
    if hasattr(entry.agent, "keep_plans"):
        entry = replace(entry, agent=entry.agent.model_copy(update={"keep_plans": True}))
    scenario = replace(scenario, agents={**scenario.agents, name: entry})
    recorder = Recorder(scenario, None)
    with closing(FastWorld(scenario, recorder)) as world:
        own = next(
            p for phase, p in world.phases.items() if phase.method == "control" and name in phase.part.components
        )

        def has_planned(each: ScheduledPhase, time: int, inputs: Inputs) -> bool:
            return own.due > 0

        for each in world.phases.values():
            each.halt = has_planned
        world.start(is_saved=False)
        world.advance(1)
    recorder.flush()
    result = Result(recorder.summary, [], plans=recorder.plans)
    if name not in recorder.plans:
        raise RunError("\n".join([f"{name} has made no plan at {scenario.clock.text(0)}", *result.warnings]))
    frame = result.plan(name, scenario.clock.start)
    frame.attrs |= {"warnings": result.warnings, "agent": name}
    frame.attrs["end"] = scenario.clock.time(next(recorder.plans[name].each(scenario.clock)).edges[-1])
    return frame


def _planner(scenario: Scenario, asked: str | None) -> str:
    agents = scenario.agents
    if foreign := [name for name, entry in agents.items() if isinstance(entry.agent, Attached)]:
        raise InputError(f"{scenario.name}: {listing(foreign)} is a foreign simulator, which only acts in a run")
    if asked is not None:
        if asked not in agents:
            raise InputError(f"agent: there is no agent {asked!r}.{hint(asked, agents)}")
        return asked
    planners = [entry for entry in agents.values() if hasattr(entry.agent, "keep_plans")]
    planners = planners or [entry for entry in agents.values() if ":" in entry.kind or entry.kind[0].isupper()]
    if not planners:
        raise InputError(f"{scenario.name}: it has no planner. Add one, as in agents: {{ems: {{kind: economic_mpc}}}}")
    top = [entry.name for entry in planners if entry.depth == min(each.depth for each in planners)]
    if len(top) > 1:
        raise InputError(f"agent: there are several planners at the top, {listing(top)}; name one")
    return top[0]
