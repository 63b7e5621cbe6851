"""The forms in which a scenario writes a series."""

from collections.abc import Mapping
from numbers import Real
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, Field, TypeAdapter, ValidationInfo

from cosim.clock import DAY, format_duration
from cosim.errors import hint
from cosim.parameters import Context, Parameters, Step
from cosim.series.calendar import CalendarForm
from cosim.series.files import FileForm
from cosim.series.heat_profiles import BdewForm
from cosim.series.local_time import clock_changes
from cosim.series.noise import Noise, Noisy
from cosim.series.plausible import doubts
from cosim.series.profiles import ProfileForm
from cosim.series.series import ZERO, Constant, Series, Steps
from cosim.series.sums import Sum
from cosim.series.wired import WireForm


class ValuesForm(Parameters):
    """Values written in the scenario, from `time.start` on."""

    values: list[float] = Field(min_length=1)
    """The mean over each step."""
    step: Step | None = None
    """How long each value holds. Default: `time.step`."""
    repeat: bool = False
    """Start again when the values run out."""
    scale: float = 1
    """A factor on every value."""
    offset: float = 0
    """Added after `scale`."""

    def read(self, parameter: str, context: Context) -> Series:
        clock = context.clock
        if clock is None:
            return ZERO
        step, values = self.step or clock.step, np.array(self.values) * self.scale + self.offset
        if not self.repeat and len(values) * step < clock.duration:
            raise ValueError(
                f"has {len(values)} values of {format_duration(step)}, and the run needs {clock.count(step)}; "
                f"the first missing time is {clock.text(len(values) * step)}. "
                "Add values, or write {values: [...], repeat: true}"
            )
        if self.repeat and len(values) * step % DAY == 0 and np.ptp(values):
            for moment in clock_changes(clock, 0, clock.duration)[0][:1]:
                context.notes.append(
                    f"{parameter} repeats every {format_duration(len(values) * step)}, so it is off the local clock "
                    f"once that changes, at {clock.text(moment)}. To follow it, write {{default: ..., periods: [...]}}"
                )
        return Steps(np.arange(len(values) + 1.0) * step, values, self.repeat)


class SumForm(Parameters):
    """The sum of several series, such as a spot price and the fees on it."""

    sum: list[Any] = Field(min_length=1)
    """Series in any form."""
    scale: float = 1
    """A factor on the sum."""
    offset: float = 0
    """Added after `scale`."""

    def read(self, parameter: str, context: Context) -> Series:
        # Read by pydantic, so that a mistake is reported at its own place in the list.
        member: Any = Annotated[Any, AfterValidator(lambda value: _read_form(value, parameter, context))]
        members = TypeAdapter(dict[str, list[member]]).validate_python({"sum": self.sum})["sum"]
        if context.clock is None:
            return ZERO
        return Sum(members, (-context.history, context.clock.duration)).scaled(self.scale).shifted(self.offset)


FORMS: dict[str, type[ValuesForm | ProfileForm | FileForm | CalendarForm | SumForm | WireForm | BdewForm]] = {
    "values": ValuesForm,
    "profile": ProfileForm,
    "file": FileForm,
    "periods": CalendarForm,
    "sum": SumForm,
    "from": WireForm,
    "bdew": BdewForm,
}
_FORM_KEYS = ", ".join(f"`{key}`" for key in FORMS)


class _Beside(Parameters):
    """What every form takes beside its own keys."""

    noise: Noise | None = None
    """Synthetic swings from second to second: `appliances`, `clouds`, or `{kind, strength, slot}`."""


def read_series(value: object, info: ValidationInfo) -> Series:
    """Turn any form into a `Series` in the unit of the parameter that it is given for."""
    if isinstance(value, Series):
        return value
    context, parameter = Context.of(info), info.field_name or ""
    series = _read_form(value, parameter, context)
    context.notes.extend(doubts(series, parameter))
    return series


def _read_form(value: object, parameter: str, context: Context) -> Series:
    if isinstance(value, Real | str) and not isinstance(value, bool):
        return _constant(value)
    if isinstance(value, list | tuple | range | np.ndarray):
        value = {"values": list(value)}
    if hasattr(value, "to_numpy"):
        raise ValueError("is a pandas object; give its `.to_numpy()`, with a value for each step, or save it as a file")
    if not isinstance(value, Mapping):
        raise ValueError(f"is {value!r}; a series is a number, a list, or has one of {_FORM_KEYS}")
    forms = [key for key in FORMS if key in value]
    if len(forms) != 1:
        advice = "".join(hint(key, FORMS) for key in list(value)[:1]) if not forms else ""
        raise ValueError(f"needs exactly one of {_FORM_KEYS}.{advice}")
    own = {key: item for key, item in value.items() if key != "noise"}
    series = FORMS[forms[0]].model_validate(own, context=context).read(parameter, context)
    noise = _Beside.model_validate({"noise": value["noise"]}).noise if "noise" in value else None
    if noise and series.is_wired:
        raise ValueError("has `noise` on a wire; give it to the sender's series")
    return Noisy(series, noise, context.seed) if noise else series


def _constant(value: Real | str) -> Series:
    try:
        number = float(value)
    except ValueError:
        advice = f"a file is written {{file: {value}}}" if str(value)[-1:].isalpha() and "." in str(value) else ""
        raise ValueError(f"is {value!r}; {advice or 'a constant is a plain number, such as 2.5'}") from None
    if not np.isfinite(number):
        raise ValueError(f"is {value}; it must be a finite number")
    return Constant(number)


def json_schema(handler: Any) -> dict[str, Any]:
    forms = [handler.resolve_ref_schema(handler(_core_schema(form))) for form in FORMS.values()]
    noise = handler.resolve_ref_schema(handler(_core_schema(Noise)))
    for form in forms:
        form["properties"]["noise"] = {
            "anyOf": [{"enum": noise["properties"]["kind"]["enum"]}, noise],
            "description": _Beside.model_fields["noise"].description,
        }
    return {"title": "series", "anyOf": [{"type": "number"}, {"type": "array", "items": {"type": "number"}}, *forms]}


def _core_schema(form: type[Parameters]) -> Any:
    form.model_rebuild()
    return form.__pydantic_core_schema__
