"""The scenario's foreign simulators, and which devices and agents are the entities of each."""

from collections.abc import Iterator

from cosim.coupling import Attached, Simulator
from cosim.errors import InputError, hint, listing
from cosim.files import shipped
from cosim.loading.environment import Environment
from cosim.scenario.components import ScenarioComponents
from cosim.scenario.problems import Key
from cosim.scenario.scenario import Host, Scenario


def read_simulators(roster: ScenarioComponents) -> list[Host]:
    """Those under `simulators`, and one for each component that has a `start` of its own."""
    problems, written = roster.problems, roster.data.get("simulators") or {}
    if not isinstance(written, dict):
        problems.add(("simulators",), "must give each entry a name, as in `name: {start: ...}`")
        written = {}
    shared: dict[str, Host] = {}
    for name, entry in written.items():
        simulator = problems.parse(Simulator, entry, ("simulators", name), roster.context)
        if simulator and simulator.start is None:
            problems.add(("simulators", name, "start"), "is missing")
        elif simulator:
            shared[name] = Host(name, simulator, [])
    own = []
    for name, component, members, key in _entries(roster):
        if component.simulator is None:
            together = {name: members} if component.children else {member: [member] for member in members}
            own += [Host(sid + "_" * (sid in written), component, [group]) for sid, group in together.items()]
        elif component.simulator in shared:
            shared[component.simulator].groups.append(members)
        elif component.simulator not in written:
            advice = hint(component.simulator, written) or " Start it under `simulators`."
            problems.add((*key, "simulator"), f"there is no simulator {component.simulator!r}.{advice}")
    for name, host in shared.items():
        if not host.groups:
            problems.warn(("simulators", name), "is the `simulator` of no device or agent, and is not started")
        elif len({group[0] in roster.agents for group in host.groups}) > 1:
            text = "has both agents and devices, and would have to step before itself; start it twice, under two names"
            problems.add(("simulators", name), text)
        elif len({roster.agents[group[0]].depth for group in host.groups if group[0] in roster.agents}) > 1:
            problems.add(("simulators", name), "has agents at several depths of the hierarchy; start one for each")
    return [host for host in (*shared.values(), *own) if host.groups]


def missing_environments(scenario: Scenario) -> dict[str, Environment]:
    """By the simulators that need them."""
    needed = {host.name: host.simulator.start and host.simulator.start.environment for host in scenario.hosts}
    return {name: environment for name, environment in needed.items() if environment and not environment.is_ready}


def refuse_missing_environments(scenario: Scenario) -> None:
    if missing := missing_environments(scenario):
        source = scenario.name if scenario.name in shipped.studies() else "SCENARIO"
        raise InputError(
            f"{scenario.name}: the Python environment of {listing(missing)} is not set up. "
            f"Run `cosim setup {source}` once, which installs its `requirements`"
        )


def _entries(roster: ScenarioComponents) -> Iterator[tuple[str, Attached, list[str], Key]]:
    for name, family in roster.families.items():
        if isinstance(family.device.model, Attached) and family.size:
            yield name, family.device.model, family.names(), family.key
    for name, seat in roster.agents.items():
        if isinstance(seat.agent, Attached):
            yield name, seat.agent, [name], roster.written["agents"][name]
