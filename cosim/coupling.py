"""What a scenario says of a component that runs in another program: where it runs, and how its variables are ours."""

from typing import Any, Self

from pydantic import Field, field_validator, model_validator

from cosim.loading.start import Start
from cosim.model import Model, Role
from cosim.parameters import Duration, Name, Parameters, Step
from cosim.series.series import Series
from cosim.series.wired import Wired

NOT_TOLD = "the grid overrules its power, and it cannot take a step again, so its own state does not follow"


class Output(Parameters):
    """One of its variables that is read."""

    attr: str
    """The name that it has there."""
    scale: float = 1
    """Its value, times this, is ours."""


class Measured(Parameters):
    """One of its variables that is set."""

    attr: str
    """The name that it has there."""
    scale: float = 1
    """Our value, times this, is its."""


class Input(Measured):
    """One of its variables that an agent, a series or a wire sets."""

    default: Series | None = None
    """Our value while no agent sets one, such as the weather."""
    source: str | None = Field(None, alias="from")
    """A wire, in place of an agent: `NAME.ATTRIBUTE` of another component."""
    initial: float | None = None
    """Makes the wire one step late, and stands for the sender's value until then. A loop needs one such wire."""

    @model_validator(mode="after")
    def _read_the_wire(self) -> Self:
        if self.source is None and self.initial is not None:
            raise ValueError("has `initial`, which only counts with `from`. A value without a wire is `default`")
        if self.source is not None:
            if self.default is not None:
                raise ValueError("has both `from` and `default`; keep one")
            self.default = Wired(self.source.strip(), self.initial)
        return self


class Coupled(Model):
    """A device whose physics runs in another program."""

    predictable = False

    params: dict[str, Any] = {}
    """Its own parameters, by its own names."""
    inputs: dict[str, Input] = {}
    """For each attribute of our setpoints, and for each wire: `{attr, scale}`, and `default` or `from`."""
    outputs: dict[str, Output] = {}
    """For each of our records: `{attr, scale}`. Without `p_kw` it has no power."""
    counts_as: Role = "load"
    """Where its power counts in the KPIs."""

    @field_validator("outputs")
    @classmethod
    def _are_free_names(cls, outputs: dict[str, Output]) -> dict[str, Output]:
        if "cost" in outputs:
            raise ValueError("has `cost`, a name that the KPIs keep for themselves; record it under another")
        return outputs

    @model_validator(mode="after")
    def _gives_its_power(self) -> Self:
        counts = "counts_as" in self.model_fields_set and self.counts_as != "none"
        if "p_kw" not in self.outputs and (counts or "q_kvar" in self.outputs):
            raise ValueError("needs `p_kw` in `outputs`, the power that it draws, as in p_kw: {attr: P, scale: 0.001}")
        if "p_kw" in self.outputs and self.counts_as == "none":
            raise ValueError("has `counts_as: none` and the output `p_kw`; record that under another name")
        return self

    @property
    def commands(self) -> tuple[str, ...]:  # type: ignore[override]
        return tuple(key for key, link in self.inputs.items() if link.source is None)

    @property
    def role(self) -> Role:  # type: ignore[override]
        return self.counts_as if "p_kw" in self.outputs else "none"


class Simulator(Parameters):
    """A mosaik simulator that is started once. Devices or agents name it as their `simulator`."""

    start: Start | None = None
    """`{python: "module:Class"}`, `{cmd: "%(python)s sim.py %(addr)s"}` or `{connect: "host:port"}`."""
    init: dict[str, Any] = {}
    """Passed to its `init()`. One of its ticks is one second, or `time_resolution` seconds if that is given here."""
    initial_event: Duration | None = None
    """When an event-based one takes a step of itself, from the start. Default: `0s` if it has no inputs."""
    timeout: Step = 60
    """Wall-clock time that one of its steps may take."""

    @field_validator("init")
    @classmethod
    def _has_a_resolution(cls, init: dict[str, Any]) -> dict[str, Any]:
        resolution = init.get("time_resolution", 1)
        if type(resolution) not in (int, float) or not 0 < resolution < 1e9:
            raise ValueError(f"has the time_resolution {resolution!r}; it must be the seconds in one tick, such as 60")
        return init


class Attached(Simulator):
    """A device or an agent that is an entity of a mosaik simulator: a shared one, or else one of its own."""

    simulator: Name | None = None
    """One of the scenario's `simulators`, in place of `start`."""
    model: str
    """The model to create an entity of, with `params`."""
    params: dict[str, Any] = {}
    """Its own parameters, by its own names."""
    entity: Name | None = None
    """The ID of a child of that entity, to couple in its place."""
    children: str | None = None
    """A model. One entity is created, and the copies take its children of this type, in order."""

    @model_validator(mode="after")
    def _has_one_simulator(self) -> Self:
        if self.simulator is None and self.start is None:
            raise ValueError("needs `start`, or a `simulator` that the scenario's `simulators` start")
        if self.simulator is not None and (
            own := [key for key in Simulator.model_fields if key in self.model_fields_set]
        ):
            raise ValueError(f"has `{own[0]}` beside `simulator`; it belongs to simulators.{self.simulator}")
        if self.entity is not None and self.children is not None:
            raise ValueError("has both `entity` and `children`; keep one")
        return self


class AttachedDevice(Coupled, Attached):
    """The runtime makes its simulator a member of the mosaik world."""
