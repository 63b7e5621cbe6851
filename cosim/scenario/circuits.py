"""From each entry's `circuit` to the heat circuits of a scenario, and the steps at which those are balanced."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from cosim.coupling import Attached
from cosim.errors import hint, listing
from cosim.loading.scalar_fleet import is_rate
from cosim.model import Model
from cosim.scenario.copies import Family
from cosim.scenario.measurable import EACH_LOAD_BUS
from cosim.scenario.problems import Problems
from cosim.scenario.scenario import Device, Wire

_SOURCES = ("pump", "boiler", "cogeneration")


def place_on_circuits(
    families: dict[str, Family], devices: dict[str, Device], problems: Problems, is_complete: bool
) -> None:
    """Give each device its circuits, and each family the name of those that are balanced together.

    Args:
        is_complete: No entry has a mistake, which would make its circuit seem to lack a device.
    """
    named = [(family, key, name) for family in families.values() for key, name in _named_by(family, problems)]
    shared = {name for family, _, name in named if family.key[0] != EACH_LOAD_BUS}
    circuits: dict[str, list[tuple[Family, str]]] = {}
    for family, key, name in named:
        at_bus = "" if name in shared else family.device.name.removeprefix(str(family.key[-1]))
        circuits.setdefault(name + at_bus, []).append((family, key))

    joined = {name: name for name in circuits}
    circuit_of: dict[str, str] = {}
    for name, entries in circuits.items():
        entries = [(family, key) for family, key in entries if family.size]
        if entries and is_complete and (fault := _fault(name, [family for family, _ in entries], circuits)):
            problems.add((*entries[0][0].key, entries[0][1]), fault)
        are_pairs = len({family.copies for family, _ in entries}) == 1
        for family, key in entries:
            for copy in family.names():
                own = name + copy.removeprefix(family.device.name) * are_pairs
                devices[copy] = replace(devices[copy], **{key: own})  # type: ignore[arg-type]
            joined[_root(joined, name)] = _root(joined, circuit_of.setdefault(family.device.name, name))
    for name, circuit in circuit_of.items():
        families[name] = replace(families[name], coupled=f"the circuit {_root(joined, circuit)}")


def set_balancing_steps(families: Mapping[str, Family], devices: dict[str, Device], wires: Sequence[Wire]) -> None:
    """A circuit is balanced whenever one of its devices steps, or a power changes that a wire brings to one."""
    coupled: dict[str, list[str]] = {}
    for family in families.values():
        if family.coupled:
            coupled.setdefault(family.coupled, []).extend(family.names())
    senders: dict[str, list[Device]] = {}
    for wire in wires if coupled else ():
        if is_rate(wire.written.attribute) and wire.written.initial is None and wire.senders[:1]:
            senders.setdefault(wire.receiver, []).extend(devices[name] for name in wire.senders[:1] if name in devices)
    places = {name: place for place, name in enumerate(devices)} if coupled else {}
    for names in sorted(coupled.values(), key=lambda names: devices[names[0]].stage):
        steps = {devices[name].step for name in names}
        for name in names:
            slower = (devices[each.name] for each in senders.get(name, ()) if each.step >= devices[name].step)
            steps.update(step for sender in slower for step in sender.balancing_steps or [sender.step])
        shortest = tuple(sorted(step for step in steps if not any(step % other == 0 for other in steps - {step})))
        devices |= {name: replace(devices[name], balancing_steps=shortest, place=places[name]) for name in names}


def _named_by(family: Family, problems: Problems) -> Iterator[tuple[str, str]]:
    """Each key of the entry that names a circuit, with that name."""
    device = family.device
    heat, cooling = device.traits.heat, None
    if heat and (cooling := heat.cooling_circuit):
        yield "cooling_circuit", cooling
    if device.circuit is None:
        if heat and heat.role == "cogeneration":
            problems.warn(family.key, "has `heat_per_kwh` and no `circuit`, so nobody uses its heat")
        elif heat and not cooling:
            problems.add(family.key, "needs a `circuit`, the name of the heat circuit that it is on")
    elif isinstance(device.model, Attached):
        cure = f"Give a heat_load the demand_kw {{from: {device.name}.heat_kw}}, which is negative for a source"
        problems.add((*family.key, "circuit"), f"cannot hold a mosaik simulator, which takes no step again. {cure}")
    elif not (heat or type(device.model).step is not Model.step or "heat_kw" in getattr(device.model, "outputs", ())):
        advice = "; give it `heat_per_kwh`" if hasattr(device.model, "heat_per_kwh") else ""
        problems.add((*family.key, "circuit"), f"is for a device that gives or takes heat, and this does not{advice}")
    elif device.circuit == cooling:
        problems.add((*family.key, "cooling_circuit"), f"is {cooling!r}, as its `circuit` is; a circuit heats or cools")
    else:
        yield "circuit", device.circuit


def _fault(name: str, families: Sequence[Family], circuits: Mapping[str, list[tuple[Family, str]]]) -> str | None:
    traits = [family.device.traits.heat for family in families]
    feeds = [heat is None or heat.role in (*_SOURCES, "any") for heat in traits]
    takes = [heat is None or heat.role not in _SOURCES for heat in traits]
    who = listing([family.device.name for family in families])
    others = hint(name, [other for other in circuits if other != name]) if len(circuits) > 1 else ""
    if not any(feeds):
        return f"the circuit {name!r} has no source of heat, only {who}.{others}"
    if not any(takes) or sum(family.size for family in families) == 1:
        return f"the circuit {name!r} has nothing that takes the heat of {who}.{others}"
    keys = {key for family, key in circuits[name] if (heat := family.device.traits.heat) and heat.role == "building"}
    if len(keys) > 1:
        return f"the circuit {name!r} heats one building and cools another; it can do only one of the two"
    if "cooling_circuit" in keys and any(heat and heat.role in ("boiler", "cogeneration") for heat in traits):
        return f"the circuit {name!r} cools a building, and a boiler or a generator gives no cold"
    return None


def _root(joined: Mapping[str, str], name: str) -> str:
    while joined[name] != name:
        name = joined[name]
    return name
