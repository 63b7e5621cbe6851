"""What is doubtful about a planner's place in the scenario."""

from collections.abc import Callable, Iterator, Mapping

from agents.planning.bills.meter import peak_charges
from cosim.clock import DAY, HOUR, Span, format_duration
from cosim.errors import listing
from cosim.grid import CONNECTION_LIMITS, Outages
from cosim.model import Model
from cosim.scenario.scenario import Scenario
from cosim.site import Site


def doubts(site: Site, planners: type, can_command: Callable[[Model], bool]) -> Iterator[str]:
    """A warning for each. `planners` is the class of the agents that plan."""
    scenario = site.scenario
    is_listed = _as_written(scenario, site.name).get("devices") is not None
    unplanned = {
        name: scenario.devices[name].traits for name in site.devices if not can_command(scenario.devices[name].model)
    }
    # A store or generator of a user's own that rules would command is not passed over in silence either.
    meant = (name for name, each in unplanned.items() if is_listed or (each.controllable and not each.follows))
    if left := [name for name in meant if not unplanned[name].is_absent]:
        lacks_plan = not all(hasattr(scenario.devices[name].model, "plan") for name in left)
        yield (
            f"it {'lists' if is_listed else 'has'} {listing(left)}, which it cannot command and leaves to the local "
            "rule" + ". A model of your own needs a method `plan` for that" * lacks_plan
        )
    tops = (name for name in scenario.agents if _plans_alone(scenario, name, planners))
    if _plans_alone(scenario, site.name, planners) and next(tops) == site.name:
        yield from _shared_limits(scenario, [site.name, *tops])


def outlasting_stores(site: Site, horizon: int) -> Iterator[str]:
    """Under a demand charge, batteries that large gain by moving energy from one horizon to the next."""
    scenario, whole = site.scenario, Span(0, site.clock.duration, site.clock)
    if not peak_charges(site) or whole.end <= 2 * horizon:
        return
    held_kwh = sum(traits.capacity_kwh for name in site.reach if (traits := scenario.devices[name].traits).is_store)
    billed = (name for member in site.meters for name in member.devices)
    loads = (name for name in billed if scenario.devices[name].traits.follows == "demand_kw")
    mean_kw = sum(whole.mean(scenario.series(name, "demand_kw")) for name in loads) if held_kwh else 0
    if mean_kw > 0 and horizon >= DAY and (hours := held_kwh / mean_kw) > horizon / HOUR / 2:
        yield (
            f"its batteries hold {hours:.3g} h of the mean load, so they could move energy further than it plans. "
            f"A `horizon` longer than {format_duration(horizon)} may lower the bill by several percent"
        )


def unguarded_peaks(site: Site) -> Iterator[str]:
    """A plan charges right up to the month's peak, so each error of its forecast then sets a new one."""
    scenario, forecast = site.scenario, site.scenario.forecast
    is_exact = forecast.kind == "perfect" and all(name.startswith(("market.", "grid.")) for name in forecast.given)
    if is_exact or not peak_charges(site):
        return
    guarded = {name for seat in scenario.agents.values() if seat.agent.holds_the_exchange for name in seat.devices}
    traits = {name: scenario.devices[name].traits for name in site.reach if name not in guarded}
    if stores := [name for name, each in traits.items() if each.is_store and each.capacity_kwh]:
        yield (
            f"it charges {listing(stores)} by the forecast alone, so an error can set a higher billed peak than no "
            f"control would. An agent `{{kind: self_consumption, parent: {site.name}}}` holds the planned peak"
        )
    interval = max(min(peak.interval for peak in peak_charges(site)), scenario.grid_step)
    for name in () if scenario.sensors.foresight else site.children:
        seat = scenario.agents[name]
        if seat.agent.holds_the_exchange and seat.devices and seat.step >= interval:
            yield (
                f"without foresight {name} learns of a wrong forecast {format_duration(seat.step)} late, which is too "
                "late to hold a billed peak. Give it and its batteries a shorter `step`, such as 1min"
            )


def _as_written(scenario: Scenario, agent: str) -> Mapping[str, object]:
    """An agent's entry in the scenario. One of `each_load_bus` has the bus after its name."""
    written = scenario.as_run.get("agents") or {}
    if agent in written:
        return written[agent] or {}
    at_each_bus = (scenario.as_run.get("each_load_bus") or {}).get("agents") or {}
    return at_each_bus[max((name for name in at_each_bus if agent.startswith(name)), key=len)] or {}


def _plans_alone(scenario: Scenario, name: str, planners: type) -> bool:
    """It is a planner with devices, and has none above it."""
    seat = above = scenario.agents[name]
    if not isinstance(seat.agent, planners):
        return False
    while above.parent is not None:
        if isinstance((above := scenario.agents[above.parent]).agent, planners):
            return False
    return bool(Site(scenario, name).reach)


def _shared_limits(scenario: Scenario, tops: list[str]) -> Iterator[str]:
    grid = scenario.grid
    for section in grid.sections(Outages(grid.islanded)):
        here = set(scenario.devices_at(section.nodes))
        sharing = [name for name in tops if not here.isdisjoint(Site(scenario, name).reach)]
        limits = [key for key in CONNECTION_LIMITS if getattr(grid, key) is not None]
        limits = limits if section.connected else ["the supply of an island"]
        limits += ["the limits of the network"] * (len(section.nodes) > 1)
        sharing = [name for name in sharing if not (section.connected and Site(scenario, name).has_operator)]
        if len(sharing) > 1 and limits:
            yield (
                f"{listing(sharing)} plan side by side, and share {' and '.join(limits)}. Each expects the devices of "
                "the others to follow their local rules, so together they can go past a limit. Give them one parent"
            )
