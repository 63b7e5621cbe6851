"""`wake_on`: the events that give an agent a step between its regular ones."""

from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from cosim.errors import hint
from cosim.parameters import Name, Parameters

EVENTS = ("outage", "message", "booking")


class WakeCondition(Parameters):
    """A measurement that wakes an agent when it crosses a threshold. It is judged each time that it is updated."""

    watch: Name
    """A device, `grid`, or a bus or branch such as `bus:2`. Of a device with `copies`, each is watched."""
    attribute: str
    """Such as `soc`, `p_kw` or `vm_pu`."""
    above: float | None = None
    """It wakes the agent when the measurement rises above this."""
    below: float | None = None
    """It wakes the agent when the measurement falls below this."""

    @model_validator(mode="after")
    def _has_a_threshold(self) -> Self:
        if self.above is None and self.below is None:
            raise ValueError("needs `above` or `below`")
        return self

    def side(self, value: float) -> int:
        """1 above the threshold, -1 below it, and else 0."""
        if self.above is not None and value > self.above:
            return 1
        return -1 if self.below is not None and value < self.below else 0


def _read(entry: Any) -> Any:
    if isinstance(entry, dict):
        return WakeCondition.model_validate(entry)
    if not isinstance(entry, WakeCondition) and entry not in EVENTS:
        raise ValueError(f"is {entry!r}, and no event.{hint(entry, EVENTS)} A threshold is {{watch, attribute, below}}")
    return entry


WakeOn = Annotated[
    list[Annotated[WakeCondition | str, BeforeValidator(_read)]],
    BeforeValidator(lambda entries: [entries] if isinstance(entries, str | dict) else entries or []),
    Field(default_factory=list),
]
