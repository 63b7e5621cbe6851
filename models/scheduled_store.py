"""A store that follows a series, as those of a SimBench grid do."""

from collections.abc import Sequence
from typing import Self

from cosim.capability import Traits
from cosim.clock import Span
from cosim.fleet import Arrays, Fleet, Setting, Wanted
from cosim.model import Model
from cosim.series.series import ZERO, Series


class ScheduledStore(Model):
    """A store whose power is given. It has no state of charge, takes no setpoint, and forms no island."""

    commands = ()
    role = "storage"

    schedule_kw: Series
    """What it draws, positive to charge."""
    schedule_kvar: Series = ZERO
    """The reactive power that it draws."""

    def declare_traits(self) -> Traits:
        return Traits(predictable=True, follows="schedule_kw")

    @classmethod
    def fleet(cls, members: Sequence[Self], setting: Setting) -> "ScheduledStores":
        return ScheduledStores(members, setting)


class ScheduledStores(Fleet[ScheduledStore]):
    def __init__(self, members: Sequence[ScheduledStore], setting: Setting) -> None:
        super().__init__(members, setting)
        self._p_kw, self._q_kvar = map(self.bank, ("schedule_kw", "schedule_kvar"))

    def decide(self, setpoint: Wanted, span: Span) -> Arrays:
        return {"p_kw": self._p_kw.over(span), "q_kvar": self._q_kvar.over(span)}
