"""What a result keeps of the search that chose its sizes."""

from typing import Any

from pydantic import BaseModel


class SizingRun(BaseModel):
    values: dict[str, Any]
    total_cost: float | None
    """None if the run failed."""
    missed: list[str]
    """The limits that it does not meet."""


class SizingRecord(BaseModel):
    sizes: dict[str, Any]
    bound: float | None
    bound_sizes: dict[str, Any]
    """Of the keys that were variables of the bound."""
    allowed: dict[str, str]
    """Each key's range or catalogue, as text."""
    runs: list[SizingRun]
