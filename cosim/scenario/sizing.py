"""The scenario's `sizing`: which keys to choose, and the limits that a design must meet."""

from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, FiniteFloat, model_validator

from cosim.parameters import Parameters, Share


class Choice(Parameters):
    """The values that a key may take. A list of two numbers is short for `{range: [low, high]}`."""

    range: tuple[FiniteFloat, FiniteFloat] | None = None
    """The lowest and the highest."""
    options: Annotated[list[Any], Field(min_length=1)] | None = None
    """A catalogue: these values and no others."""

    @model_validator(mode="after")
    def _is_one_of_the_two(self) -> Self:
        if (self.range is None) == (self.options is None):
            raise ValueError("needs a range, as in [0, 500], or a catalogue, as in {options: [60, 120]}")
        if self.range and self.range[0] > self.range[1]:
            raise ValueError(f"has the range {self.range[0]:g} to {self.range[1]:g}; give the lower end first")
        return self


def _with_range(written: Any) -> Any:
    if isinstance(written, list | tuple) and len(written) != 2:
        raise ValueError(f"is a list of {len(written)}, and a range has two ends. A catalogue is {{options: [...]}}")
    return {"range": written} if isinstance(written, list | tuple) else written


_Written = Annotated[Choice, BeforeValidator(_with_range, json_schema_input_type=tuple[float, float] | Choice)]


class Sizing(Parameters):
    """What `cosim size` chooses, for the least `total_cost`. `cosim run` ignores this section."""

    choose: Annotated[dict[str, _Written], Field(min_length=1)]
    """By dotted key, as in `--set`: a range such as `[0, 500]`, or a catalogue such as `{options: [60, 120]}`."""
    max_unserved_share: Share | None = None
    """The most `unserved_kwh`, over the demand whether served or not."""
    min_renewable_share: Share | None = None
    """The least `renewable_share`."""
    max_runs: Annotated[int, Field(ge=1)] = 60
    """The search ends after so many runs."""
