"""Starting a scenario's foreign simulators in its world, and connecting them to our phases and to each other."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from mosaik.async_scenario import AsyncWorld, Entity

from cosim.runtime.foreign.entities import check_attribute, create_entities
from cosim.runtime.foreign.member import SimulatorProxy
from cosim.runtime.foreign.outbox import Outbox
from cosim.runtime.foreign.outputs import OutputSource, Reader
from cosim.runtime.foreign.relay import Relay
from cosim.runtime.foreign.tape import Tape
from cosim.runtime.runners.wire_buffers import WireBuffer
from cosim.runtime.wiring import Part, Phase, receiving_phase
from cosim.scenario.scenario import Scenario, Wire


class Foreigners:
    def __init__(self, scenario: Scenario, members: Sequence[SimulatorProxy]) -> None:
        self._scenario, self._members = scenario, members
        self._member_of = {name: member for member in members for name in member.names}
        self._entries: dict[str, Any] = {
            name: scenario.devices[name].model if name in scenario.devices else scenario.agents[name].agent
            for name in self._member_of
        }
        self._entities: dict[str, Entity] = {}
        self.relays: dict[Phase, list[Relay]] = {}

    async def start(self, world: AsyncWorld, apart: bool) -> None:
        self._world = world
        for member in self._members:
            factory = await member.join(world, apart)
            with member.failures():
                self._entities |= await create_entities(factory, member.host.groups, self._entries)
                for name in member.names:
                    for links, is_input in ((self._entries[name].inputs, True), (self._entries[name].outputs, False)):
                        for link in links.values():
                            check_attribute(name, self._entities[name], link.attr, is_input, member.meta)
            self._give_first_step(member)

    async def connect(
        self, runners: Mapping[Part, Any], factories: Mapping[Phase, Any], phases: Mapping[Phase, Entity]
    ) -> None:
        """`factories` and `phases` are the mosaik simulator and the entity of each of our phases."""
        tapes: dict[str, list[Tape]] = {}
        for phase, entity in phases.items():
            runner = runners[phase.part]
            if phase.method == "send":
                await self._connect_inputs(runner.outbox, factories[phase])
            elif phase.part.is_foreign and phase.method in ("declare", "control"):
                tapes[phase.part.name] = [runner.tape]
                self._connect_outputs(phase.part.components, tapes[phase.part.name], entity)
        relayed: dict[tuple[int, int], list[Wire]] = {}
        for wire in self._scenario.wires:
            if wire.written.is_direct:
                self._connect_directly(wire)
            elif wire.senders and wire.senders[0] in self._member_of and wire.senders[0] in self._scenario.devices:
                sender, receiver = (self._scenario.slots[name][0] for name in (wire.senders[0], wire.receiver))
                relayed.setdefault((sender, receiver), []).append(wire)
        for (sender, receiver), wires in relayed.items():
            phase = receiving_phase(self._scenario, receiver)
            tapes[f"fleet{sender}"].append(self._relay(sender, wires, phase, phases[phase]))

    def _give_first_step(self, member: SimulatorProxy) -> None:
        """mosaik steps an event-based simulator only when something triggers it."""
        first = member.host.simulator.initial_event
        has_inputs = any(self._entries[name].inputs for name in member.names)
        if first is not None or not (has_inputs or member.meta.get("set_events")):
            self._world.set_initial_event(member.host.name, first or 0)

    async def _connect_inputs(self, outbox: Outbox, factory: Any) -> None:
        senders = list(dict.fromkeys(line.sender for line in outbox.lines))
        sources = dict(zip(senders, await factory.Sender.create(len(senders), names=senders), strict=True))
        places: dict[SimulatorProxy, dict[int, tuple[str, str, str]]] = {}
        for number, line in enumerate(outbox.lines):
            source, entity = sources[line.sender], self._entities[line.receiver]
            self._world.connect_one(source, entity, str(number), line.attr)
            places.setdefault(self._member_of[line.receiver], {})[number] = (entity.eid, line.attr, source.full_id)
        for member, own in places.items():
            member.lines.append((outbox, list(own), list(own.values())))

    def _connect_outputs(self, names: Sequence[str], tapes: list[Tape], target: Entity) -> None:
        sources: dict[tuple[SimulatorProxy, str], list[OutputSource]] = {}
        for position, name in enumerate(names):
            member, eid = self._member_of[name], self._entities[name].eid
            for key, link in self._entries[name].outputs.items():
                sources.setdefault((member, key), []).append(OutputSource(name, position, eid, link.attr, link.scale))
                member.wanted[eid] = list(dict.fromkeys([*member.wanted.get(eid, ()), link.attr]))
        for (member, key), own in sources.items():
            member.readers.append(Reader(key, own, tapes))
        for source in {member: own[0] for (member, _), own in sources.items()}.values():
            self._order(source.name, target)

    def _order(self, name: str, target: Entity, is_late: bool = False) -> None:
        """The values come by tape. One connection from the simulator makes our phase wait for its steps."""
        attr = next(iter(self._entries[name].outputs.values())).attr
        late: dict[str, Any] = {"time_shifted": 1, "initial_data": None} if is_late else {}
        self._world.connect_one(self._entities[name], target, attr, "foreign", transform=lambda _: None, **late)

    def _relay(self, fleet: int, wires: list[Wire], phase: Phase, target: Entity) -> Tape:
        scenario, devices = self._scenario, self._scenario.fleets[fleet]
        prompt: dict[SimulatorProxy, str] = {}
        late: dict[SimulatorProxy, str] = {}
        for wire in wires:
            for name in wire.senders:
                (prompt if wire.written.initial is None else late)[self._member_of[name]] = name
        for member, name in (late | prompt).items():
            self._order(name, target, member not in prompt)
        tape = Tape({key for device in devices for key in self._entries[device.name].outputs}, len(devices))
        wanted = {(wire.written.attribute, scenario.devices[wire.receiver].step) for wire in wires}
        tap = WireBuffer(f"fleet{fleet}", len(devices), devices[0].step, wanted)
        self.relays.setdefault(phase, []).append(Relay(tape, tap, list(prompt), scenario.clock.duration))
        return tape

    def _connect_directly(self, wire: Wire) -> None:
        written, devices = wire.written, self._scenario.devices
        target, link = self._entities[wire.receiver], self._entries[wire.receiver].inputs[written.input]
        for name in wire.senders:
            member, outputs = self._member_of[name], self._entries[name].outputs
            output = outputs.get(written.attribute)
            attr, scale = (output.attr, output.scale) if output else (written.attribute, 1)
            with member.failures():
                check_attribute(f"{written.place}: {name}", self._entities[name], attr, False, member.meta, outputs)
            late: dict[str, Any] = {}
            if written.initial is not None:
                late = {"time_shifted": 1, "initial_data": written.initial * link.scale}
                # An input that is only read is a step late by one tick. One that triggers needs the whole step.
                if target.triggered_by(link.attr):
                    late["time_shifted"] = min(devices[name].step, devices[wire.receiver].step)
                    self._world.set_initial_event(target.sid, 0)
            transform = partial(_scaled, scale * link.scale, member, attr)
            self._world.connect_one(self._entities[name], target, attr, link.attr, transform=transform, **late)


def _scaled(factor: float, sender: SimulatorProxy, attr: str, value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    if factor == 1 or value is None:
        return value
    if not isinstance(value, int | float):
        with sender.failures():
            raise ValueError(f"its get_data() gave {repr(value)[:60]} for {attr}, which a wire cannot scale")
    return value * factor
