"""The state of a world between two seconds, and what is left of it in a fork whose scenario has changed."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple, cast

from cosim.agent import Agent
from cosim.loading.kinds import is_built_in
from cosim.runtime.runners.messages import Order
from cosim.saving.inventory import label
from cosim.saving.saver import Saved
from cosim.scenario.data import changed_keys, short_kind
from cosim.scenario.scenario import AgentEntry, Scenario

_BY_AGENT = ("_members", "_mailboxes", "_alarms")
"""Where a `TeamRunner` holds something for each of its agents."""
_READ_EACH_STEP = ("events", "market", "links", "baseline", "investment", "description", "fast")


class WorldState(NamedTuple):
    """A runner or a phase that it lacks starts afresh."""

    time: int
    due: Mapping[str, int]
    """The time of each phase's next call, by its `sid`."""
    parts: Mapping[str, Saved]
    """By the name of the runner's part: `grid`, `fleet0`, `team0` and so on."""
    messages: bytes
    """Those under way between teams, pickled."""
    commands: Mapping[str, Order]
    """A script's setpoints, by device."""
    left_out: Collection[str] | None = None
    """In a fork whose scenario has changed: the paths in a team whose state is passed over. Else None."""

    def without_agents(self) -> "WorldState":
        parts = {name: saved for name, saved in self.parts.items() if not name.startswith("team")}
        return self._replace(parts=parts, messages=b"")


def carried_over(state: WorldState, old: Scenario, new: Scenario) -> WorldState:
    """The state for a fork. An agent keeps its own if it has the same name, kind, step and devices.

    A built-in one works out much from the site's parameters as it goes, so it starts afresh if those change.
    """
    fresh = {name for name, entry in new.agents.items() if name not in old.agents or _differs(old.agents[name], entry)}
    parts = dict(state.without_agents().parts)
    # The other phases are called at once, as at the start of a run, and work out their times from the new events.
    due = {sid: time for sid, time in state.due.items() if sid.endswith("-declare")}
    for number, team in enumerate(new.teams):
        if (before := _predecessor(team, old.teams, fresh)) is not None:
            parts[f"team{number}"] = state.parts[f"team{before}"]
    left_out = [f"{holder}/{label(name)}" for name in fresh for holder in _BY_AGENT]
    if any(key.partition(".")[0] not in _READ_EACH_STEP for key in changed_keys(old.as_run, new.as_run)):
        left_out += [f"_members/{label(name)}/agent_state/team" for name in new.agents]
        built_in = (
            name for name, entry in new.agents.items() if is_built_in(type(entry.agent)) and entry.kind != "fmu"
        )
        left_out += [f"_members/{label(name)}/agent" for name in built_in]
    return state._replace(due=due, parts=parts, left_out=left_out)


def _differs(old: AgentEntry, new: AgentEntry) -> bool:
    return (short_kind(old.kind), old.step, old.devices) != (short_kind(new.kind), new.step, new.devices)


def _predecessor(team: Sequence[AgentEntry], teams: Sequence[Sequence[AgentEntry]], fresh: set[str]) -> int | None:
    """The team that had the most of its agents. Those that share a state must all be the same."""
    kept = [entry.name for entry in team if entry.name not in fresh]
    counts = [sum(entry.name in kept for entry in each) for each in teams]
    if not any(counts):
        return None
    number = counts.index(max(counts))
    is_whole = [entry.name for entry in teams[number]] == kept and len(kept) == len(team)
    shares = cast(Agent, team[0].agent).prepare_team.__func__ is not Agent.prepare_team.__func__  # type: ignore[attr-defined]
    return number if is_whole or not shares else None
