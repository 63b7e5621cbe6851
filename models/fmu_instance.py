"""A running FMU for co-simulation, FMI 2 or 3. It is set up and stepped as `fmpy.simulate_fmu` does it."""

import math
import tempfile
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from cosim.clock import Array, Clock, Span
from cosim.errors import InputError
from cosim.series.series import Series
from models.fmu_file import FmuFile, describe

_SAME_MOMENT_S = 1e-6
_INSTANT_S = 1e-3
_DISCARD, _LAST_SUCCESSFUL_TIME, _TERMINATED = 2, 2, 3  # fmi2Status and fmi2StatusKind

Inputs = Mapping[str, float | Series]


class HeldOutputs(NamedTuple):
    """Outputs, by their names in the FMU. They hold until the next ones do."""

    since: float
    values: Mapping[str, float]


class _SavedInstance(NamedTuple):
    time: float
    marked_time: float
    last: HeldOutputs
    present: bytes
    marked: bytes | None


class Instance:
    """Inputs hold through each substep, and the outputs at its end count for all of it."""

    __not_saved__ = (
        "_fmu",
        "_description",
        "_variables",
        "_marked_state",
        "_time",
        "_marked_time",
        "_last",
        "_is_freed",
    )

    def __init__(self, source: FmuFile, first: Inputs, clock: Clock, step: int, cleanup: ExitStack) -> None:
        """`first` are the inputs of the start. `cleanup` frees it."""
        import fmpy

        self._description = description = describe(source.file)
        self._variables = {variable.name: variable for variable in description.modelVariables}
        self._outputs, self._duration = [link.attr for link in source.outputs.values()], clock.duration
        self._is_fmi2 = description.fmiVersion.startswith("2")
        self._is_flexible = bool(description.coSimulation.canHandleVariableCommunicationStepSize)
        self._substep_s = source.substep or self._proposed_step_s() or step
        self.can_rewind = source.can_rewind()
        experiment = description.defaultExperiment
        self._start_s = float((experiment and experiment.startTime) or 0)
        """Its own time at the start of the run. Every other time here counts from that start."""
        self._time = self._marked_time = 0.0
        self._marked_state: Any = None
        self._is_freed = False

        # A copy for each instance, since many an FMU can be loaded only once from one place.
        folder = cleanup.enter_context(tempfile.TemporaryDirectory(prefix="cosim-fmu-", ignore_cleanup_errors=True))
        fmpy.extract(source.file, folder)
        self._fmu = fmpy.instantiate_fmu(folder, description, "CoSimulation")
        cleanup.callback(self._free)
        edges = np.array([0, min(self._substep_s, step)], float)
        self._initialise(source.params, {name: self._over(name, value, edges)[0] for name, value in first.items()})
        self._at_start = {link.attr: self._get(link.attr) for link in source.inputs.values()}
        self._last = HeldOutputs(0, self.outputs())

    def __save_state__(self) -> _SavedInstance | None:
        """Raises `InputError` if the FMU cannot serialise its state."""
        if self._is_freed:
            return None
        interface = self._description.coSimulation
        if not any(getattr(interface, f"canSerializeFMU{word}", False) for word in ("state", "State")):
            raise InputError("its FMU cannot serialise its state (canSerializeFMUstate)")
        present = self._state_function("get")()
        try:
            states: list[Any] = [
                state and self._fmu.serializeFMUState(state) for state in (present, self._marked_state)
            ]
        finally:
            self._state_function("free")(present)
        return _SavedInstance(self._time, self._marked_time, self._last, *states)

    def __load_state__(self, saved: _SavedInstance | None) -> None:
        if saved is not None:
            self._time, self._marked_time, self._last = saved[:3]
            present = self._fmu.deserializeFMUState(saved.present)
            self._state_function("set")(present)
            self._state_function("free")(present)
            self._marked_state = saved.marked and self._fmu.deserializeFMUState(saved.marked)

    def advance(self, inputs: Inputs, span: Span) -> list[HeldOutputs]:
        """Take each substep that begins before the span ends. Gives the outputs that hold from the span's start on."""
        held, edges = [self._last] if self._time > span.start + _SAME_MOMENT_S else [], self._edges(inputs, span.end)
        columns = {name: self._over(name, value, edges) for name, value in inputs.items()} if len(edges) > 1 else {}
        for number, (start, end) in enumerate(pairwise(edges.tolist())):
            self._set(self._at_start | {name: values[number] for name, values in columns.items()})
            self._step(start, end)
            self._time, self._last = end, HeldOutputs(start, self.outputs())
            held.append(self._last)
        return held

    def outputs(self) -> dict[str, float]:
        return {name: self._get(name) for name in self._outputs}

    def mark(self) -> None:
        """Remember the present state, if it can rewind."""
        if self.can_rewind:
            self._drop_mark()
            self._marked_time, self._marked_state = self._time, self._state_function("get")()

    def rewind(self) -> None:
        self._state_function("set")(self._marked_state)
        self._time = self._marked_time

    def finish(self) -> None:
        self._fmu.terminate()

    def _edges(self, inputs: Inputs, until: float) -> Array:
        """An FMU whose steps may vary also ends one where a discrete input changes."""
        first, size = math.floor((self._time + _SAME_MOMENT_S) / self._substep_s) + 1, self._substep_s
        ends = np.arange(first, math.ceil((until - _SAME_MOMENT_S) / size) + 1, dtype=float) * size
        if self._time > until - _SAME_MOMENT_S:
            ends = ends[:0]
        elif self._is_flexible:
            discrete = (
                value for name, value in inputs.items() if isinstance(value, Series) and self._is_discrete(name)
            )
            ends = np.unique(np.concatenate([ends[:-1], [until], *(s.changes(self._time, until) for s in discrete)]))
        return np.concatenate([[self._time], ends])

    def _over(self, name: str, value: float | Series, edges: Array) -> list[float]:
        """For each substep, a series' mean, or for a discrete input its value as that begins."""
        if not isinstance(value, Series):
            return [value] * (len(edges) - 1)
        if self._is_discrete(name):
            return value.means(
                np.column_stack([edges[:-1], edges[:-1] + min(_INSTANT_S, np.diff(edges).min() / 2)]).ravel()
            )[::2].tolist()
        return value.means(np.minimum(edges, self._duration)).tolist()

    def _step(self, start: float, end: float) -> None:
        """It may ask to end the simulation when the run ends anyway."""
        from fmpy.fmi1 import FMICallException

        try:
            outcome = self._fmu.doStep(
                self._start_s + start, end - start if self._is_flexible else self._substep_s, False
            )
            if self._is_fmi2 or not outcome[1]:
                return
            reached = outcome[3] - self._start_s
        except FMICallException as error:
            if not (self._is_fmi2 and error.status == _DISCARD and self._fmu.getBooleanStatus(_TERMINATED)):
                raise
            reached = self._fmu.getRealStatus(_LAST_SUCCESSFUL_TIME) - self._start_s
        # Some exporters give the step's start as the time that was reached.
        if (reached if reached > start + _SAME_MOMENT_S else end) < self._duration - _SAME_MOMENT_S:
            raise RuntimeError(f"the FMU asks to end the simulation, {max(reached, start):g}s after its start")

    def _proposed_step_s(self) -> float | None:
        """Exporters propose milliseconds as a matter of course, so an FMU that allows it is read once a second."""
        experiment, interface = self._description.defaultExperiment, self._description.coSimulation
        proposed = getattr(interface, "fixedInternalStepSize", None) or (experiment and experiment.stepSize)
        if not proposed or float(proposed) <= 0:
            return None
        return max(float(proposed), 1) if self._is_flexible else float(proposed)

    def _initialise(self, parameters: Mapping[str, Any], inputs: Mapping[str, float]) -> None:
        from fmpy.simulation import apply_start_values, settable_in_instantiated

        experiment, size = self._description.defaultExperiment, self._substep_s
        tolerance = experiment and experiment.tolerance and float(experiment.tolerance)
        stop_s = self._duration if self._is_flexible else math.ceil(self._duration / size - 1e-9) * size
        times = {"tolerance": tolerance or None, "startTime": self._start_s, "stopTime": self._start_s + stop_s}
        if self._is_fmi2:
            self._fmu.setupExperiment(**times)
        later = apply_start_values(self._fmu, self._description, dict(parameters), settable_in_instantiated)
        self._fmu.enterInitializationMode(**({} if self._is_fmi2 else times))
        apply_start_values(self._fmu, self._description, later)
        self._set(inputs)
        self._fmu.exitInitializationMode()

    def _get(self, name: str) -> float:
        variable = self._variables[name]
        return float(getattr(self._fmu, f"get{self._type(variable)}")([variable.valueReference])[0])

    def _set(self, values: Mapping[str, float]) -> None:
        for name, value in values.items():
            variable = self._variables[name]
            kind = self._type(variable)
            getattr(self._fmu, f"set{kind}")([variable.valueReference], [_typed(name, kind, value)])

    def _is_discrete(self, name: str) -> bool:
        variable = self._variables[name]
        return not variable.type.startswith(("Real", "Float")) or variable.variability in ("discrete", "tunable")

    def _type(self, variable: Any) -> str:
        return ("Integer" if self._is_fmi2 else "Int64") if variable.type == "Enumeration" else variable.type

    def _state_function(self, verb: str) -> Any:
        return getattr(self._fmu, f"{verb}FMUstate" if self._is_fmi2 else f"{verb}FMUState")

    def _drop_mark(self) -> None:
        if self._marked_state is not None:
            self._state_function("free")(self._marked_state)
            self._marked_state = None

    def _free(self) -> None:
        self._is_freed = True
        with suppress(Exception):
            self._drop_mark()
            self._fmu.freeInstance()


def _typed(name: str, kind: str, value: float) -> float:
    if kind.startswith(("Real", "Float")):
        return value
    if kind == "Boolean":
        return value != 0
    limits = np.iinfo("int32" if kind == "Integer" else kind.lower())
    if not limits.min <= round(value) <= limits.max:
        raise ValueError(
            f"its input {name} is of the type {kind}, from {limits.min} to {limits.max}, and was sent {value:g}"
        )
    return round(value)
