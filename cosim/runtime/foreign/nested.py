"""A mosaik simulator as a device of `Devices`, in a user's own world. It runs in a world of its own, in a thread."""

import threading
from collections.abc import Mapping
from dataclasses import replace
from queue import SimpleQueue
from typing import Any

from cosim.agent import Agent, Setpoints
from cosim.coupling import Attached
from cosim.fleet import Arrays
from cosim.observation import Observation
from cosim.results.journal import Journal
from cosim.runtime.recording import Mode, simulate
from cosim.scenario.scenario import AgentEntry, Host, Scenario


class NestedRun:
    """It is that run's journal: it keeps the device's rows and warnings, and drops the rest."""

    def __init__(self, scenario: Scenario, name: str, journal: Journal) -> None:
        device, model = scenario.devices[name], scenario.devices[name].model
        assert isinstance(model, Attached)
        if model.simulator or model.children:
            raise ValueError("it shares its simulator. Start that in your world, and connect it in the device's place")
        self._name: str = name
        self._journal: Journal = journal
        self._rows: SimpleQueue[Arrays | BaseException] = SimpleQueue()
        self._setpoints: SimpleQueue[Mapping[str, float] | None] = SimpleQueue()
        setpoints = self._setpoints

        class Relay(Agent):
            def control(self, seen: Observation) -> Setpoints:
                if (setpoint := setpoints.get()) is None:
                    raise RuntimeError("the outer world has ended")
                return {name: setpoint}

        seat = AgentEntry("the outer world", "", Relay(), device.step, None, [name], 0)
        alone = replace(scenario, devices={name: device}, agents={seat.name: seat}, hosts=[Host(name, model, [[name]])])
        alone = replace(alone, members={}, community=None)
        self._thread: threading.Thread = threading.Thread(
            target=self._simulate, args=(alone,), name=f"cosim {name}", daemon=True
        )
        self._thread.start()

    def step(self, setpoint: Mapping[str, float]) -> Arrays:
        """The records of the device's next step."""
        self._setpoints.put(setpoint)
        if isinstance(row := self._rows.get(), BaseException):
            raise row
        return row

    def close(self) -> None:
        self._setpoints.put(None)
        self._thread.join()

    def record(self, table: str, time: int, columns: Mapping[str, Any]) -> None:
        if table == "devices-0":
            self._rows.put(dict(columns))

    def warn(self, source: str, *arguments: Any, **keywords: Any) -> None:
        if source == self._name:
            self._journal.warn(source, *arguments, **keywords)

    def __getattr__(self, entry: str) -> Any:
        return lambda *ignored: None

    def _simulate(self, scenario: Scenario) -> None:
        try:
            simulate(scenario, self, Mode())
        except BaseException as error:
            self._rows.put(error)
