"""The file of a Functional Mock-up Unit, and the checks of a scenario against its variables."""

from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from pydantic import ValidationInfo, field_validator, model_validator

from cosim.errors import hint
from cosim.parameters import Context, Parameters, Step

_NOT_NUMBERS = ("String", "Binary", "Clock")


class FmuFile(Parameters):
    """What a device and an agent that are an FMU share."""

    if TYPE_CHECKING:
        inputs: dict[str, Any]
        outputs: dict[str, Any]

    params: dict[str, Any] = {}
    """Its own parameters, by its own names."""
    file: Path
    """The `.fmu` file. It holds a program, which runs with your rights."""
    substep: Step | None = None
    """Time between the readings of its outputs. Default: the step size that it proposes, else `step`."""

    @field_validator("file", mode="before")
    @classmethod
    def _is_runnable(cls, name: Any, info: ValidationInfo) -> Path:
        try:
            import fmpy
        except ImportError as error:
            raise ValueError('needs the `fmu` extra: pip install ".[fmu]"') from error
        path = Context.of(info).file(str(name))
        description = describe(path)
        if description.coSimulation is None or description.fmiVersion.startswith("1"):
            raise ValueError(f"{path.name} is not an FMU for co-simulation in FMI 2 or 3; export it as one")
        if fmpy.platform not in (platforms := fmpy.supported_platforms(path)):
            raise ValueError(f"{path.name} has no binary for {fmpy.platform}, only: {', '.join(platforms) or 'none'}")
        return path

    @model_validator(mode="after")
    def _has_the_variables(self) -> Self:
        from fmpy.simulation import settable_in_initialization_mode, settable_in_instantiated

        variables = describe(self.file).modelVariables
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

    def can_rewind(self) -> bool:
        """Back at an earlier state, an FMU with fixed steps could be past the moment from which it is to run again."""
        interface = describe(self.file).coSimulation
        return bool(interface.canHandleVariableCommunicationStepSize and interface.canGetAndSetFMUstate)


def describe(path: Path) -> Any:
    import fmpy

    try:
        return fmpy.read_model_description(path, validate=False)
    except Exception as error:
        raise ValueError(f"{path.name} cannot be read as an FMU: {error}") from error
