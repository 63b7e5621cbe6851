"""The fleet of a kind whose heat follows its circuit, and what it tells the circuit before each balance."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np

from cosim.capability import Traits
from cosim.clock import Array, Mask, Span
from cosim.fleet import Arrays, Declared, Fleet, Setting, Wanted
from cosim.series.bank import Bank

M = TypeVar("M", bound=Declared)


class HeatRange(NamedTuple):
    """The heat that devices would draw from their circuits over a span, and how far a balance may move it.

    Each array has an entry for each device, and after those one for each device's cooling circuit, if any has one.
    """

    wanted_kw: Array
    """By its setpoint or its local rule. Negative where it feeds the circuit."""
    low_kw: Array
    """The least: all that a source or a store can give, or what a consumer needs."""
    high_kw: Array
    """The most: all that a store or a building can take, or the least that a source must give."""
    commanded: Mask
    """It has a setpoint that it keeps."""
    min_feed_kw: Array
    """A source gives either nothing or at least this much."""
    unserved_per_kwh: Array
    """Loads are cut in the order of this price."""

    @staticmethod
    def fixed(kw: Array, unserved_per_kwh: Array | float = 0.0) -> "HeatRange":
        """That of devices which do not follow the circuit."""
        zeros = np.zeros(len(kw))
        return HeatRange(kw, kw, kw, zeros > 0, zeros, zeros + unserved_per_kwh)

    def only(self, online: Mask | None) -> "HeatRange":
        """A copy in which the other devices neither give nor take."""
        if online is None:
            return self
        on = np.resize(online, len(self.wanted_kw))
        return self._replace(wanted_kw=self.wanted_kw * on, low_kw=self.low_kw * on, high_kw=self.high_kw * on)


class HeatFleet(Fleet[M]):
    """Its `heat_range` goes into a balance, `allot` brings the outcome, and then it steps as any fleet does.

    A circuit may be balanced several times in one of its steps. Series are read as their mean over the whole step.
    """

    def __init__(self, members: Sequence[M], setting: Setting) -> None:
        super().__init__(members, setting)
        self.nobody: Mask = self.zeros > 0
        self._allotted: Sequence[tuple[float, Array]] = ()

    @cached_property
    def traits(self) -> Sequence[Traits]:
        """Copies share their parameters, which are asked once."""
        found = {key: member.declare_traits() for key, member in {id(each): each for each in self.members}.items()}
        return [found[id(member)] for member in self.members]

    def heat_range(self, setpoint: Wanted, span: Span) -> HeatRange:
        """What the members would draw from their circuits, and could. Leaves `state` alone."""
        raise NotImplementedError

    def point_at(self, heat_kw: Array, span: Span) -> Arrays:
        """The operating point at which they draw so much heat. Without `p_kw` they draw no electricity."""
        return {"heat_kw": heat_kw}

    def allot(self, parts: Sequence[tuple[float, Array]]) -> None:
        """Take the heat that each is to draw until each of some moments, in seconds from the start of the run."""
        self._allotted = parts

    def decide(self, setpoint: Wanted, span: Span) -> Arrays:
        """With nothing allotted, each gets the heat that it wants."""
        heat_kw = next((kw for until, kw in self._allotted if span.start < until), None)
        if heat_kw is None:
            heat_kw = self.heat_range(setpoint, span).wanted_kw
        return {"p_kw": self.zeros, "q_kvar": self.zeros} | self.point_at(heat_kw, span)

    def in_step(self, series: Bank, span: Span) -> Array:
        """The mean of a series over the step that the span is a part of."""
        if span.end - span.start >= self.setting.step:
            return series.over(span)
        return series.steps(int(span.start // self.setting.step), 1)[0]

    def has(self, setpoint: Wanted, attribute: str) -> Mask:
        """Whether each member has a setpoint with this attribute."""
        return ~np.isnan(setpoint[attribute]) if attribute in setpoint else self.nobody
