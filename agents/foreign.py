"""A controller that runs in another program: a mosaik simulator, or an FMU."""

import math
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from typing import Any

from cosim.agent import Agent, Setpoints
from cosim.clock import Span
from cosim.coupling import Attached, Measured, Output
from cosim.errors import hint
from cosim.observation import Observation
from cosim.series.series import Series
from cosim.site import Site
from models.fmu_file import FmuFile
from models.fmu_instance import Instance


class _Controller(Agent):
    inputs: dict[str, Measured] = {}
    """For each measurement, such as `store.soc`, or series, such as `market.buy_per_kwh`: `{attr, scale}`."""
    outputs: dict[str, Output] = {}
    """For each setpoint, such as `store.p_kw`: `{attr, scale}`. A key without a dot is recorded."""

    def check(self, site: Site) -> Iterator[str]:
        scenario = site.scenario
        known = [*scenario.devices, "grid", "market", *scenario.grid.elements.buses, *scenario.grid.elements.branches]
        for key in self.inputs:
            if (name := key.rpartition(".")[0]) not in known:
                yield f"has the input {key!r}, and needs NAME.ATTRIBUTE of a device or the grid.{hint(name, known)}"
        for name, _, attribute in (key.rpartition(".") for key in self.outputs if "." in key):
            if name not in site.devices:
                yield f"has an output for {name!r}, which is none of its `devices`.{hint(name, site.devices)}"
            elif (taken := scenario.devices[name].model.commands) is not None and attribute not in taken:
                yield f"has an output for {attribute!r}, which {name} does not take.{hint(attribute, taken)}"

    def measure(self, seen: Observation) -> list[float]:
        """A value for each input. A record that a device has yet to make is empty."""
        scenario, values = seen.site.scenario, []
        for name, _, attribute in (key.rpartition(".") for key in self.inputs):
            device = scenario.devices.get(name)
            if name == "market" or (device and isinstance(getattr(device.model, attribute, None), Series)):
                values.append(seen.actual(name, attribute))
            else:
                values.append(seen.state(name, attribute, None if seen.measured_at else math.nan))
        return values

    def _setpoints(self, given: Mapping[str, float], seen: Observation) -> dict[str, dict[str, float]]:
        setpoints: dict[str, dict[str, float]] = {}
        for key, value in given.items():
            name, _, attribute = key.rpartition(".")
            if not name:
                seen.record(**{key: value})
            elif not math.isnan(value):
                setpoints.setdefault(name, {})[attribute] = value
        return setpoints


class MosaikController(_Controller, Attached):
    """A mosaik simulator, in any language, as an agent.

    At each of the agent's steps it is sent its `inputs`, and its `outputs` of that second are the setpoints.
    """

    _given: dict[str, float]

    def control(self, seen: Observation) -> Setpoints:
        return self._setpoints(self._given, seen)


class FmuController(_Controller, FmuFile):
    """An FMU for co-simulation, as an agent. It needs the `fmu` extra.

    Its `inputs` hold through the agent's step. Its `outputs` at the end of each substep are the setpoints for that one.
    """

    __not_saved__ = ("_instance", "_cleanup")
    _instance: Instance | None = None
    _site: Site
    _first_inputs: dict[str, float]
    _cleanup: ExitStack
    _last: tuple[dict[str, float], float]

    def check(self, site: Site) -> Iterator[str]:
        yield from super().check(site)
        if site.scenario.agents[site.name].wake_on and not self.can_rewind():
            yield f"has `wake_on`, and {self.file.name} cannot restore its state and vary its steps, which that needs"

    def prepare(self, site: Site) -> None:
        self._cleanup, self._site = ExitStack(), site

    def __save_state__(self) -> tuple[dict[str, float], Any] | None:
        """Its instance is made at its first step, and keeps the inputs of that as its start values."""
        saved = self._instance and self._instance.__save_state__()
        return (self._first_inputs, saved) if saved else None

    def __load_state__(self, saved: tuple[dict[str, float], Any] | None) -> None:
        if saved:
            self._instance = Instance(self, saved[0], self._site.clock, self._site.step, self._cleanup)
            self._instance.__load_state__(saved[1])

    def control(self, seen: Observation) -> Setpoints:
        measured = zip(self.inputs.values(), self.measure(seen), strict=True)
        inputs = {link.attr: value * link.scale for link, value in measured if not math.isnan(value)}
        span, site = seen.span, seen.site
        if self._instance is None:
            self._first_inputs = inputs
            self._instance = Instance(self, inputs, site.clock, site.step, self._cleanup)
        elif seen.woken:
            self._instance.rewind()
            self._instance.advance(self._last[0], Span(self._last[1], span.start, span.clock))
        if site.scenario.agents[site.name].wake_on:
            self._instance.mark()
        self._last = inputs, span.start
        stages: dict[str, list[dict[str, float]]] = {}
        for since, values in self._instance.advance(inputs, span):
            given = {key: values[link.attr] * link.scale for key, link in self.outputs.items()}
            for name, setpoint in self._setpoints(given, seen).items():
                if not (own := stages.setdefault(name, [])) or own[-1] | setpoint != own[-1]:
                    own.append({"after_s": max(since - span.start, 0), **setpoint})
        return stages

    def close(self) -> None:
        with self._cleanup:
            if self._instance:
                self._instance.finish()
