"""A Functional Mock-up Unit for co-simulation, FMI 2 or 3, as a device."""

import tempfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, Self

from pydantic import ValidationInfo, field_validator, model_validator

from cosim.clock import Span
from cosim.errors import hint
from cosim.fleet import Setting
from cosim.parameters import Context, Step
from models.coupled import Coupled, Guest, Held

_NOT_NUMBERS = ("String", "Binary", "Clock")
_SAME_MOMENT_S = 1e-6


class Fmu(Coupled):
    """An FMU for co-simulation, FMI 2 or 3. It needs the `fmu` extra.

    Local rule: an input without a setpoint or a `default` has its start value. A setpoint has the keys of `inputs`.
    Records the keys of `outputs`: a power or a flow as the mean over the device's step, and others as at its end.
    """

    file: Path
    """The `.fmu` file. It holds a program, which runs with your rights."""
    substep: Step | None = None
    """Time between the readings of its outputs. Default: the step size that it proposes, else the device's step."""

    @field_validator("file", mode="before")
    @classmethod
    def _is_runnable(cls, name: Any, info: ValidationInfo) -> Path:
        try:
            import fmpy
        except ImportError as error:
            raise ValueError("needs the `fmu` extra: pip install 'microgrid-cosim[fmu]'") from error
        path = Context.of(info).file(str(name))
        description = _describe(path)
        if description.coSimulation is None or description.fmiVersion.startswith("1"):
            raise ValueError(f"{path.name} is not an FMU for co-simulation in FMI 2 or 3; export it as one")
        if fmpy.platform not in (platforms := fmpy.supported_platforms(path)):
            raise ValueError(f"{path.name} has no binary for {fmpy.platform}, only: {', '.join(platforms) or 'none'}")
        return path

    @model_validator(mode="after")
    def _has_the_variables(self) -> Self:
        from fmpy.simulation import settable_in_initialization_mode, settable_in_instantiated

        variables = _describe(self.file).modelVariables
        numbers = [v for v in variables if v.type not in _NOT_NUMBERS and not v.shape]
        at_start = [v for v in variables if settable_in_instantiated(v) or settable_in_initialization_mode(v)]
        at_steps = [v for v in numbers if v.causality == "input" or v.variability == "tunable"]
        sections = [
            ("parameter", list(self.params), at_start),
            ("input", [link.attr for link in self.inputs.values()], at_steps),
            ("output", [link.attr for link in self.outputs.values()], numbers),
        ]
        faults = []
        for what, names, suitable in sections:
            known = [variable.name for variable in suitable]
            faults += [f"has no {what} {name!r}.{hint(name, known)}" for name in names if name not in known]
        if faults:
            raise ValueError(" ".join(f"{self.file.name} {fault}" for fault in faults))
        return self

    def invite(self, name: str, setting: Setting, cleanup: ExitStack) -> Guest:
        return _Instance(self, setting, cleanup)


class _Instance(Guest):
    """Inputs hold through each substep, and the outputs at its end count for all of it."""

    def __init__(self, device: Fmu, setting: Setting, cleanup: ExitStack) -> None:
        import fmpy

        self._description = description = _describe(device.file)
        self._variables = {variable.name: variable for variable in description.modelVariables}
        self._outputs = [link.attr for link in device.outputs.values()]
        self._is_fmi2 = description.fmiVersion.startswith("2")
        self._is_flexible = bool(description.coSimulation.canHandleVariableCommunicationStepSize)
        self._substep_s = device.substep or self._proposed_step_s() or setting.step
        # Back at the mark, an FMU with fixed steps could be past the moment from which it is to run again.
        self.can_rewind = self._is_flexible and bool(description.coSimulation.canGetAndSetFMUstate)
        self._time, self._marked_time, self._marked_state = 0.0, 0.0, None

        # A copy for each instance, since many an FMU can be loaded only once from one place.
        folder = cleanup.enter_context(tempfile.TemporaryDirectory(prefix="cosim-fmu-", ignore_cleanup_errors=True))
        fmpy.extract(device.file, folder)
        self._fmu = fmpy.instantiate_fmu(folder, description, "CoSimulation")
        cleanup.callback(self._free)
        first_step = Span(0, min(setting.step, setting.clock.duration), setting.clock)
        self._initialise(device.params, device.foreign_inputs({}, first_step))
        self._at_start = {link.attr: self._get(link.attr) for link in device.inputs.values()}

    def advance(self, inputs: Mapping[str, float], span: Span) -> Iterator[Held]:
        while self._time < span.end - _SAME_MOMENT_S:
            self._set(self._at_start | dict(inputs))
            start, end = self._time, ((self._time + _SAME_MOMENT_S) // self._substep_s + 1) * self._substep_s
            self._time = min(end, span.end) if self._is_flexible else end
            outcome = self._fmu.doStep(start, self._time - start if self._is_flexible else self._substep_s, False)
            if not self._is_fmi2 and outcome[1]:
                raise RuntimeError("the FMU asks to end the simulation")
            yield Held(start, self.initial())

    def initial(self) -> dict[str, float]:
        return {name: self._get(name) for name in self._outputs}

    def mark(self) -> None:
        if self.can_rewind:
            self._drop_mark()
            self._marked_time, self._marked_state = self._time, self._state_function("get")()

    def rewind(self) -> None:
        self._state_function("set")(self._marked_state)
        self._time = self._marked_time

    def finish(self) -> None:
        self._fmu.terminate()

    def _proposed_step_s(self) -> float | None:
        """Exporters propose milliseconds as a matter of course, so an FMU that allows it is read once a second."""
        experiment, interface = self._description.defaultExperiment, self._description.coSimulation
        proposed = getattr(interface, "fixedInternalStepSize", None) or (experiment and experiment.stepSize)
        if not proposed or float(proposed) <= 0:
            return None
        return max(float(proposed), 1) if self._is_flexible else float(proposed)

    def _initialise(self, parameters: Mapping[str, Any], inputs: Mapping[str, float]) -> None:
        from fmpy.simulation import apply_start_values, settable_in_instantiated

        later = apply_start_values(self._fmu, self._description, dict(parameters), settable_in_instantiated)
        if self._is_fmi2:
            self._fmu.setupExperiment(startTime=0.0)
        self._fmu.enterInitializationMode()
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
            typed = value if kind.startswith(("Real", "Float")) else value != 0 if kind == "Boolean" else round(value)
            getattr(self._fmu, f"set{kind}")([variable.valueReference], [typed])

    def _type(self, variable: Any) -> str:
        return ("Integer" if self._is_fmi2 else "Int64") if variable.type == "Enumeration" else variable.type

    def _state_function(self, verb: str) -> Any:
        return getattr(self._fmu, f"{verb}FMUstate" if self._is_fmi2 else f"{verb}FMUState")

    def _drop_mark(self) -> None:
        if self._marked_state is not None:
            self._state_function("free")(self._marked_state)
            self._marked_state = None

    def _free(self) -> None:
        with suppress(Exception):
            self._drop_mark()
            self._fmu.freeInstance()


def _describe(path: Path) -> Any:
    import fmpy

    try:
        return fmpy.read_model_description(path, validate=False)
    except Exception as error:
        raise ValueError(f"{path.name} cannot be read as an FMU: {error}") from error
