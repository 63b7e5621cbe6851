"""What the simulators for a user's own mosaik world share. Their attributes are single numbers."""

import math
import warnings
from collections.abc import Iterable, Mapping
from contextlib import ExitStack, closing
from numbers import Real
from typing import Any

import mosaik_api_v3

from cosim.clock import Span
from cosim.errors import InputError, RunError, hint
from cosim.fleet import Arrays, Setting
from cosim.results.journal import JournalTable
from cosim.results.warnings import Warnings
from cosim.scenario.loader import load
from cosim.scenario.scenario import Device, Scenario
from cosim.scenario.timeline import Timeline

SET = "set_"
"""Stands before the attribute of a setpoint, to tell it from the measurement of that name."""


class ScalarSimulator(mosaik_api_v3.Simulator):
    """It is started with `scenario`, a file or a dict, and its entities are created by their `name` there."""

    def __init__(self) -> None:
        super().__init__({"type": "time-based"})
        self.cleanup = ExitStack()
        self.values: dict[str, Mapping[str, float | None]] = {}
        """The outputs of each entity."""

    def attributes(self) -> dict[str, Iterable[str]]:
        """Of each model."""
        raise NotImplementedError

    def add(self, model: str, name: Any) -> str:
        """Make an entity, and give its ID."""
        raise NotImplementedError

    def init(  # type: ignore[override]
        self, sid: str, time_resolution: float = 1.0, *, scenario: Any, overrides: Mapping[str, Any] | None = None
    ) -> Any:
        self.scenario = load(scenario, overrides)
        self.timeline = Timeline(self.scenario)
        self.journal = self.cleanup.enter_context(closing(_Warner(self.scenario)))
        if time_resolution != 1:
            raise InputError(f"{sid}: time_resolution is {time_resolution:g}; it must be 1, for a second in each tick")
        if self.scenario.events or self.timeline.next_lockstep(0) is not None:
            raise InputError(f"{sid}: the scenario has events or an island, and only cosim.run can simulate those")
        if self.scenario.wires or any(seat.wake_on for seat in self.scenario.agents.values()):
            raise InputError(f"{sid}: the scenario has wires or woken agents, and only cosim.run can simulate those")
        for warning in self.scenario.warnings:
            warnings.warn(warning, stacklevel=1)
        self.meta["models"] = {
            model: {"public": True, "params": ["name"], "attrs": list(dict.fromkeys(attributes))}
            for model, attributes in self.attributes().items()
        }
        return self.meta

    def create(self, num: int, model: str, name: Any = None) -> list[Any]:  # type: ignore[override]
        try:
            entity = self.add(model, name)
        except ValueError as error:
            raise InputError(f"{model}(name={name!r}): {error}") from None
        if num != 1 or entity in self.values:
            raise InputError(f"{model}(name={name!r}): the scenario has it once, so it can be created once")
        self.values[entity] = {}
        return [{"eid": entity, "type": model}]

    def get_data(self, outputs: Any) -> Any:
        for entity, attributes in outputs.items():
            for attribute in set(attributes).difference(self.values[entity]):
                raise InputError(f"{entity} has no output {attribute!r}.{hint(attribute, self.values[entity])}")
        return {entity: {key: self.values[entity][key] for key in keys} for entity, keys in outputs.items()}

    def finalize(self) -> None:
        self.cleanup.close()

    def numbers(self, inputs: Any, time: int) -> dict[str, dict[str, float]]:
        """The sum of what each attribute of each entity is sent. None counts as nothing sent."""
        clock = self.scenario.clock
        if time >= clock.duration:
            raise InputError(f"the world runs past the scenario's end; run it with until={clock.duration} at most")
        sums: dict[str, dict[str, float]] = {entity: {} for entity in self.values}
        for entity, attributes in inputs.items():
            for attribute, sources in attributes.items():
                for source, value in sources.items():
                    if value is None:
                        continue
                    if not isinstance(value, Real) or not math.isfinite(value):
                        text = f"{source} sent {value!r} to {attribute} of {entity}, which is not a finite number"
                        raise RunError(f"at {clock.text(time)}, {text}")
                    sums[entity][attribute] = sums[entity].get(attribute, 0.0) + float(value)
        return sums

    def device(self, name: Any) -> Device:
        if name not in self.scenario.devices:
            raise ValueError(f"the scenario has no such device.{hint(name, self.scenario.devices)}")
        return self.scenario.devices[name]

    def device_attributes(self) -> list[str]:
        """mosaik needs them before the run, so a copy of each fleet takes a trial step."""
        attributes = ["p_kw", "q_kvar"]
        for fleet in self.scenario.fleets:
            state, records = trial(self.scenario, fleet)
            attributes += [*state, *records, *(SET + key for device in fleet for key in commands(device))]
        return attributes


def commands(device: Device) -> tuple[str, ...]:
    return ("p_kw", "q_kvar") if device.model.commands is None else device.model.commands


def trial(scenario: Scenario, devices: list[Device]) -> tuple[Arrays, list[str]]:
    """A fleet's state at the start, and what it records. One that must not be run ahead names its `outputs`."""
    models, clock, step = [device.model for device in devices], scenario.clock, devices[0].step
    if not models[0].predictable:
        return {}, [key for model in models for key in getattr(model, "outputs", ())]
    fleet = type(models[0]).fleet(models, Setting([device.name for device in devices], clock, step))
    with closing(fleet):
        return dict(fleet.state), [*fleet.step({}, Span(0, min(step, clock.duration), clock)), *fleet.state]


class _Warner:
    """A journal that keeps no results, since the user's world has its own way to, and gives its warnings at the end."""

    def __init__(self, scenario: Scenario) -> None:
        self._warnings = Warnings(scenario.clock)

    def declare(self, table: JournalTable) -> None: ...

    def record(self, table: str, time: int, columns: Mapping[str, Any]) -> None: ...

    def keep(self, agent: str, time: int, edges: Any, columns: Mapping[str, Any]) -> None: ...

    def unserved(self, start: float, end: float) -> None: ...

    def count(self, kpi: str, amount: float = 1) -> None: ...

    def bill(self, month: object) -> None: ...

    def warn(self, source: str, text: str, time: float, severity: float = 0, topic: str | None = None) -> None:
        self._warnings.add(source, text, time, severity, topic)

    def close(self) -> None:
        for line in self._warnings.lines():
            warnings.warn(line, stacklevel=1)
