"""The keys with which a grid-forming unit takes its part of an island's imbalance."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from cosim.model import Model
from cosim.parameters import Magnitude


class GridForming(Model):
    """A device that can form an island's grid."""

    droop_share: Magnitude | None = None
    """Its weight in sharing an island's imbalance. Default: its rating in kW."""
    droop_percent: Annotated[float, Field(gt=0, le=100)] | None = None
    """In place of `droop_share`: by how much the frequency falls as its output rises by its rating."""

    @model_validator(mode="after")
    def _has_one_droop(self) -> Self:
        if self.droop_percent is not None and self.droop_share:
            raise ValueError("has both `droop_share` and `droop_percent`; keep one")
        return self

    def share_at(self, rating_kw: float) -> float:
        """Its weight in sharing an island's imbalance. With a droop, that is in kW for each percent of frequency."""
        if self.droop_percent is not None:
            return rating_kw / self.droop_percent
        return rating_kw if self.droop_share is None else self.droop_share
