"""What every section of a scenario is checked with. One schema serves validation, the reference and editors."""

import copy
from collections.abc import Hashable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationInfo,
    WithJsonSchema,
    field_validator,
)

from cosim.clock import Clock, parse_duration, parse_time, parse_zone
from cosim.files.kept import Kept


@dataclass
class Context:
    """What a validator may need beside the value. `clock` is None when the scenario's `time` is itself wrong."""

    clock: Clock | None = None
    folder: Path = Path()
    seed: int = 0
    history: int = 0
    """Seconds before the start that a forecast would like to know."""
    unserved_per_kwh: Any = 0
    """The market's, a number or a series, which a load may depart from."""
    takes_wires: bool = False
    """The value in hand belongs to a device."""
    notes: list[str] = field(default_factory=list)
    """Warnings about the value in hand. The loader collects them and adds the place."""
    readings: list[str] = field(default_factory=list)
    """How each column of a data file was read, in one line."""
    files: dict[str, Path] = field(default_factory=dict)
    """Every file used, by the name that the scenario gives it."""
    cache: dict[Hashable, Any] = field(default_factory=dict)
    kept: Kept = field(default_factory=Kept)
    """Unlike `cache`, it may outlive this load."""
    grid: Any = None
    """The scenario's `Grid`, for the devices. None where that section has a mistake."""

    @staticmethod
    def of(info: ValidationInfo) -> "Context":
        return info.context if isinstance(info.context, Context) else Context()

    def file(self, name: str | Path) -> Path:
        """An existing file, named relative to the scenario."""
        path = self.folder / Path(name).expanduser()
        if not path.exists():
            path = self.folder / str(name).replace("\\", "/")
        if not path.is_file():
            raise ValueError(f"there is no file {path}")
        self.files[str(name)] = path.resolve()
        return self.files[str(name)]


class Parameters(BaseModel):
    """A checked section of a scenario. An attribute's docstring is its description in the reference."""

    model_config = ConfigDict(
        extra="forbid",
        allow_inf_nan=False,
        arbitrary_types_allowed=True,
        use_attribute_docstrings=True,
        protected_namespaces=(),
        defer_build=True,
    )

    @field_validator("*", mode="before")
    @classmethod
    def _refuse_truth_as_number(cls, value: object, info: ValidationInfo) -> object:
        annotation = cls.model_fields[info.field_name or ""].annotation
        if isinstance(value, bool) and annotation in _NUMBERS:
            raise ValueError(f"is {str(value).lower()}; it must be a number")
        if isinstance(value, list) and annotation == list[float] and bool in map(type, value):
            raise ValueError("has true or false in its list, where it must be a number")
        return value


P = TypeVar("P", bound=Parameters)


def fresh(component: P) -> P:
    """A copy with a state of its own. One that holds a file or a connection shares that with the original."""
    try:
        return copy.deepcopy(component)
    except (TypeError, ValueError):
        return copy.copy(component)


def _above_zero(seconds: int) -> int:
    if seconds <= 0:
        raise ValueError("is 0s; it must be at least 1s")
    return seconds


def _share(value: float) -> float:
    if not 0 <= value <= 1:
        advice = f" Did you mean {value / 100:g}?" if 2 <= value <= 100 else ""
        raise ValueError(f"is {value:g}; it is a share from 0 to 1.{advice}")
    return value


def _moment(value: object, info: ValidationInfo) -> int:
    clock = Context.of(info).clock
    moment = parse_time(value, clock.zone if clock else parse_zone("UTC"))
    return clock.seconds(moment) if clock else 0


def _name(value: object) -> object:
    return str(value) if isinstance(value, int) and not isinstance(value, bool) else value


Duration = Annotated[int, BeforeValidator(parse_duration), WithJsonSchema({"type": "string", "title": "duration"})]
"""The type of a parameter that is written as `15s`, `10min`, `1.5h` or `7d`, and held in seconds."""
Step = Annotated[Duration, AfterValidator(_above_zero)]
Moment = Annotated[int, BeforeValidator(_moment), WithJsonSchema({"type": "string", "title": "time"})]
"""Written as a date and time, and held in seconds from the start of the run."""
Name = Annotated[str, BeforeValidator(_name)]
Share = Annotated[float, AfterValidator(_share), WithJsonSchema({"type": "number", "minimum": 0, "maximum": 1})]
Efficiency = Annotated[Share, Field(gt=0)]
Positive = Annotated[float, Field(gt=0)]
Magnitude = Annotated[float, Field(ge=0)]

_NUMBERS = (int, float, int | None, float | None, Share | None, Efficiency | None, Positive | None, Magnitude | None)
