"""A mosaik simulator as a device of `Devices`, in a user's own world. It runs in a world of its own."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from cosim.coupling import Attached
from cosim.fleet import Arrays
from cosim.results.journal import SETPOINT, Journal
from cosim.runtime.recording import Mode, world_of
from cosim.runtime.runners.messages import SCRIPT, Order, SetpointEntry
from cosim.runtime.world import World
from cosim.scenario.scenario import Host, Scenario


class NestedRun:
    """It is that world's journal: it keeps the device's rows and warnings, and drops the rest."""

    _name: str
    _step: int
    _journal: Journal
    _world: World

    def __init__(self, scenario: Scenario, name: str, journal: Journal) -> None:
        device, model = scenario.devices[name], scenario.devices[name].model
        assert isinstance(model, Attached)
        if model.simulator or model.children:
            raise ValueError("it shares its simulator. Start that in your world, and connect it in the device's place")
        self._name, self._step, self._journal = name, device.step, journal
        self._row: Arrays = {}
        alone = replace(scenario, devices={name: device}, agents={}, hosts=[Host(name, model, [[name]])])
        self._world = world_of(alone, self, Mode())
        self._world.start(is_saved=False)

    def step(self, setpoint: Mapping[str, float]) -> Arrays:
        """The records of the device's next step."""
        start, entries = self._world.time, [SetpointEntry(key, 0, each, 0, math.inf) for key, each in setpoint.items()]
        self._world.set_commands({self._name: Order(start, start + self._step, entries, SCRIPT)} if entries else {})
        self._world.advance(min(start + self._step, self._world.scenario.clock.duration))
        return self._row

    def close(self) -> None:
        self._world.close()

    def record(self, table: str, time: int, columns: Mapping[str, Any]) -> None:
        if table == "devices-0":
            self._row = {key: values for key, values in columns.items() if not key.startswith(SETPOINT)}

    def warn(self, source: str, *arguments: Any, **keywords: Any) -> None:
        if source == self._name:
            self._journal.warn(source, *arguments, **keywords)

    def __getattr__(self, entry: str) -> Any:
        return lambda *ignored: None
