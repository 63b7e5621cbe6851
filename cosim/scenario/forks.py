"""What a fork may change: only what lies ahead."""

from collections.abc import Collection, Iterator
from pathlib import Path

from cosim.errors import InputError
from cosim.scenario.data import changed_keys, short_kind
from cosim.scenario.scenario import Scenario
from cosim.scenario.schema import Event
from cosim.scenario.timeline import Timeline

_OF_THE_GRID = ("max_", "vm_", "own_limits", "reserve")
"""How the keys of `grid` begin that are no part of the network."""
_STARTING_VALUES = ("soc", "running", "since", "output_kw", "done", "volume_m3", "level_l", "indoor_c", "month_so_far")


def refuse_changed_past(old: Scenario, new: Scenario, keys: Collection[str], time: int) -> None:
    """Raises `InputError` if a run of `old` cannot go on as `new` at `time`. `keys` are those that were set."""

    def named(key: str) -> str:
        return next((own for own in keys if f"{key}.".startswith(f"{own}.") and "." in own), key)

    faults = [*_of_the_site(old, new)] or [*_of_the_times(old, new, time)]
    if faults:
        raise InputError(*dict.fromkeys(f"{named(key)}: a fork cannot change {what}" for key, what in faults[:10]))


def _of_the_site(old: Scenario, new: Scenario) -> Iterator[tuple[str, str]]:
    for key, what in (("start", "the start"), ("zone", "the zone"), ("step", "the steps")):
        if getattr(old.clock, key) != getattr(new.clock, key):
            yield f"time.{key}", what
            return
    for key in changed_keys(old.as_run.get("grid"), new.as_run.get("grid")):
        if not key.startswith(_OF_THE_GRID):
            yield f"grid.{key}", "the steps" if key == "step" else "the network"
            return
    for name in sorted(old.devices.keys() ^ new.devices.keys()):
        yield f"devices.{name}", "the set of devices"
    for name in (name for name in old.devices if name in new.devices):
        before, after = old.devices[name], new.devices[name]
        if short_kind(before.kind) != short_kind(after.kind):
            yield f"devices.{name}.kind", "a device's kind"
        for field, key in (("step", "step"), ("node", "bus")):
            if getattr(before, field) != getattr(after, field):
                yield f"devices.{name}.{key}", f"a device's {key}"
    if old.devices.keys() == new.devices.keys() and (old.slots != new.slots or _wires(old) != _wires(new)):
        yield "devices", "the wires, or the order or the steps of the devices"
    for section in ("devices", "each_load_bus", "market"):
        for key in changed_keys(old.as_run.get(section), new.as_run.get(section)):
            if not set(_STARTING_VALUES).isdisjoint(key.split(".")[section != "market" :]):
                yield f"{section}.{key}", "a value of the start"
    for key in changed_keys(_charges(old), _charges(new)):
        yield key, "the tariff, or which demand charges there are and when they apply. It can change their `per_kw`"
    is_wired = any(name in old.agents for wire in old.wires for name in wire.senders)
    trades = any(entry.agent.trades for each in (old, new) for entry in each.agents.values())
    if (is_wired or trades) and _teams(old) != _teams(new):
        yield "agents", "the set of agents where some trade or feed a wire"


def _of_the_times(old: Scenario, new: Scenario, time: int) -> Iterator[tuple[str, str]]:
    """A step that has begun runs to its end as it was declared."""
    text, timeline, end = old.clock.text, Timeline(old), old.clock.duration
    plant_steps = {old.grid_step, *(fleet[0].step for fleet in old.fleets)}
    plant_steps |= {team[0].step for team in old.teams if any(each.agent.trades for each in old.agents.values())}
    fixed = max(timeline.next_cut(time - 1, step) for step in plant_steps) if time else 0
    if new.clock.duration != end:
        key = "time.end" if "end" in new.as_run["time"] else "time.duration"
        busy = max([fixed, *(-(-time // team[0].step) * team[0].step for team in old.teams)])
        if busy >= end:
            yield key, "the end once the run's last step has begun. Fork earlier"
        elif new.clock.duration <= busy:
            yield key, f"the end to {text(new.clock.duration)}; it must lie after {text(busy)}"
    begun = {_fault(event) for event in old.events}
    for number, event in enumerate(new.events):
        if max(event.at, 0) < time and _fault(event) not in begun:
            yield f"events.{number}", f"the past. The {event.kind} begins before the fork, at {text(event.at)}"
            return
    if fixed > time:
        since = time - max(plant_steps)
        before, after = (
            {(_fault(e), min(e.until, fixed)) for e in each.events if e.at < fixed and e.until > since}
            for each in (old, new)
        )
        where = f"inside the steps that have begun, which last until {text(fixed)}. Fork where all steps end"
        if before != after:
            yield "events", f"the events {where}"
        if timeline.in_lockstep(time) and {t[0].step for t in old.teams} != {t[0].step for t in new.teams}:
            yield "agents", f"the agents' steps in an island {where}"


def _fault(event: Event) -> tuple[object, ...]:
    return event.kind, event.at, event.line, event.device, event.agent, event.delay


def _charges(scenario: Scenario) -> dict[str, object]:
    """What the registers of the meters are laid out by."""
    return {
        "market" if each.meter == "grid" else f"members.{each.name}.market": {
            "tariff": each.market.tariff and Path(each.market.tariff).name,
            "demand_charges": [
                charge.model_dump(exclude={"per_kw"}, warnings=False) for charge in each.market.demand_charges
            ],
        }
        for each in scenario.meters
    }


def _wires(scenario: Scenario) -> list[object]:
    return [(w.receiver, w.senders, w.written.attribute, w.written.initial is None) for w in scenario.wires]


def _teams(scenario: Scenario) -> list[object]:
    return [
        [(entry.name, short_kind(entry.kind), entry.step, entry.devices) for entry in team] for team in scenario.teams
    ]
