"""From the cells of a `Table` to moments and intervals."""

from cosim.series.tables.times.columns import find_timing, instants

__all__ = ["find_timing", "instants"]
