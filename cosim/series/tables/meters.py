"""What passed a meter between its readings, through resets, rollovers, exchanges and dropouts."""

import numpy as np

from cosim.clock import HOUR, Array, Clock, Mask
from cosim.series.tables.cover import Pieces, in_run

# No more than this many times the greatest ordinary rate is believed across a fall of the readings.
_BELIEVED = 3


def looks_like_readings(amounts: Array) -> bool:
    """They never fall, and either rise for long or stand far above their rise."""
    rises = np.diff(amounts[np.isfinite(amounts)])
    if len(rises) < 2 or (rises < 0).any() or not rises.any():
        return False
    return np.count_nonzero(rises) >= 24 or (np.count_nonzero(rises) >= 2 and np.nanmin(amounts) > 20 * rises.max())


def hourly_rates(times: Array, readings: Array, step: float, regular: bool, clock: Clock, notes: list[str]) -> Pieces:
    """The mean rate between each two readings. `step` is how far apart they usually are."""
    times, readings = times[np.isfinite(readings)], readings[np.isfinite(readings)]
    dropouts = _dropouts(readings)
    if len(seen := times[dropouts & in_run(times - step, times + step, clock)]):
        notes.append(f"the reading drops out and comes back at {clock.text(seen[0])}; it is left out")
    times, readings = times[~dropouts], readings[~dropouts]
    start, end, hours = times[:-1], times[1:], np.diff(times) / HOUR
    amounts = np.diff(readings)
    falls = amounts < -1e-6 * np.abs(readings[:-1])
    amounts[~falls] = np.maximum(amounts[~falls], 0)  # the last digit of a stored reading may waver
    believed = _BELIEVED * (amounts / hours)[~falls].max(initial=0) * hours
    for index in np.flatnonzero(falls):
        amounts[index] = _across_fall(readings[index], readings[index + 1], believed[index] or np.inf)
    if len(seen := np.flatnonzero(falls & in_run(start, end, clock))):
        first = seen[0]
        cause = "running backwards" if amounts[first] < 0 else "a reset" if amounts[first] >= 0 else "a new meter"
        notes.append(
            f"the reading falls from {readings[first]:.10g} to {readings[first + 1]:.10g} at {clock.text(end[first])}, "
            f"which is read as {cause}" + f"; it falls {len(seen)} times in the run" * (len(seen) > 1)
        )
    unread = np.where(end - start > max(1.5 * step, 0 if regular else step + HOUR), end - start - step, 0)
    return Pieces(start, end, amounts / hours, end - start, unread)


def _dropouts(readings: Array) -> Mask:
    """Readings far below those on both sides, as when a logger writes 0 while the meter is silent."""
    if not len(readings):
        return np.zeros(0, dtype=bool)
    firsts = np.flatnonzero(np.append(True, np.diff(readings) != 0))
    levels, low = readings[firsts], np.zeros(len(firsts), dtype=bool)
    before, here, after = levels[:-2], levels[1:-1], levels[2:]
    low[1:-1] = (here < before / 2) & (after >= before) & (after - before < (before - here) / 2)
    return np.repeat(low, np.diff(np.append(firsts, len(readings))))


def _across_fall(before: float, after: float, believed: float) -> float:
    """NaN where the readings do not tell."""
    to_rollover = 10 ** np.ceil(np.log10(max(before, 1))) - before
    if before >= 9900 and to_rollover < 0.01 * before and to_rollover + after <= believed:
        return to_rollover + after
    if 0 <= after < before / 2 and after <= believed:
        return after
    return after - before if before - after <= believed else np.nan
