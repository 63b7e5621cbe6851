"""The total length of periods that may overlap."""

from bisect import bisect_left, bisect_right


class Periods:
    """A union of periods, which may be added in any order. Times are in seconds."""

    def __init__(self) -> None:
        self._starts: list[float] = []
        self._ends: list[float] = []

    def add(self, start: float, end: float) -> None:
        touched = slice(bisect_left(self._ends, start), bisect_right(self._starts, end))
        self._starts[touched] = [min([start, *self._starts[touched]])]
        self._ends[touched] = [max([end, *self._ends[touched]])]

    @property
    def seconds(self) -> float:
        return sum(end - start for start, end in zip(self._starts, self._ends, strict=True))
