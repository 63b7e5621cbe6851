"""What passed a meter between its readings, through resets, rollovers, exchanges and dropouts."""

import numpy as np

from cosim.clock import DAY, HOUR, Array, Clock, Mask
from cosim.series.tables.cover import IntervalValues, in_run

# No more than this many times the greatest ordinary rate is plausible across a fall of the readings.
_MOST_RATIO = 3


def looks_like_readings(amounts: Array) -> bool:
    """Whether values without NaN rise for long and hardly fall, or never fall and stand far above their rise."""
    changes = np.diff(amounts)
    rises, falls = (changes > 0).sum(), (changes < 0).sum()
    return bool(rises > max(23, 100 * falls) or (rises >= 2 and not falls and amounts.min() > 20 * changes.max()))


def daily_restarts(wall: Array, readings: Array) -> Mask | None:
    """For a counter of today's energy: between which readings it starts again. `wall` is their local time."""
    changes, days = np.diff(readings), np.ceil(wall / DAY)
    falls = changes < -1e-6 * np.abs(readings[:-1])
    if not falls.any() or (readings[1:][falls] > _MOST_RATIO * changes.max()).any():
        return None
    # The row at midnight has either the last day's total, or the new day's nothing.
    for restarts in (np.diff(days) > 0, np.diff(wall // DAY) > 0):
        from_nothing = (readings[1:][restarts] <= _MOST_RATIO * changes.max()).all()
        if from_nothing and not (falls & ~restarts).any() and 2 * falls.sum() >= restarts[1:].sum():
            return restarts
    apart = np.diff(wall[1:][falls])
    return falls if len(apart) and apart.min() > DAY * 2 / 3 and np.median(apart) < DAY * 4 / 3 else None


def counted_on(times: Array, readings: Array, restarts: Mask, clock: Clock, notes: list[str]) -> Array:
    """The readings as if the counter had never started again."""
    hours = np.diff(times) / HOUR
    amounts = np.where(restarts, readings[1:], np.diff(readings))
    # A counter that shows 0 at midnight has hidden what it counted since the reading before.
    before = np.append(0, amounts[:-1] / hours[:-1])
    hidden = restarts & (amounts == 0) & (before > 0) & (hours <= 1.5 * np.median(hours))
    if (hidden & in_run(times[:-1], times[1:], clock)).any():
        notes.append("the counter shows 0 when a day ends, so the day's last interval is read as the one before it")
    return np.append(0, np.cumsum(np.where(hidden, before * hours, amounts)))


def hourly_rates(
    times: Array, readings: Array, step: float, regular: bool, clock: Clock, notes: list[str]
) -> IntervalValues:
    """The mean rate between each two readings. `step` is how far apart they usually are."""
    two_way = _counts_both_ways(readings)
    stray = _outliers(readings, two_way)
    if (seen := stray & in_run(times - step, times + step, clock)).any():
        notes.append(f"the reading jumps and comes back at {clock.text(times[seen][0])}; it is left out")
    times, readings = times[~stray], readings[~stray]
    start, end, hours = times[:-1], times[1:], np.diff(times) / HOUR
    amounts = np.diff(readings)
    # The last digit of a stored reading may waver.
    falls = amounts < -1e-6 * np.abs(readings[:-1])
    plausible = _MOST_RATIO * (amounts / hours).max(initial=0) * hours
    for index in np.flatnonzero(falls):
        amounts[index] = _across_fall(readings[index], readings[index + 1], plausible[index] or np.inf)
    if (seen := falls & in_run(start, end, clock)).any():
        first, slip = seen.argmax(), "running backwards" if two_way else "a slip, and as no flow until it is made good"
        cause = slip if amounts[first] < 0 else "a reset or a rollover" if amounts[first] >= 0 else "a new meter"
        notes.append(
            f"the reading falls from {readings[first]:.10g} to {readings[first + 1]:.10g} at {clock.text(end[first])}, "
            f"which is read as {cause}" + (f"; it falls {seen.sum()} times in the run" if seen.sum() > 1 else "")
        )
    if not two_way and (amounts < 0).any():
        highest = np.maximum.accumulate(np.append(0, np.nancumsum(amounts)))
        amounts = np.where(np.isnan(amounts), np.nan, np.diff(highest))
    unread = np.where(end - start > max(1.5 * step, 0 if regular else step + HOUR), end - start - step, 0)
    return IntervalValues(start, end, amounts / hours, end - start, unread)


def _counts_both_ways(readings: Array) -> bool:
    """A net meter often falls by a little."""
    changes = np.diff(readings)
    slight = np.count_nonzero((changes < -1e-6 * np.abs(readings[:-1])) & (-changes < np.abs(readings[:-1]) / 2))
    return bool(slight >= max(2, 0.02 * np.count_nonzero(changes)))


def _outliers(readings: Array, two_way: bool) -> Mask:
    """Readings far from those on both sides, as when a logger writes 0 while the meter is silent."""
    if not len(readings):
        return np.zeros(0, dtype=bool)
    firsts = np.flatnonzero(np.append(True, np.diff(readings) != 0))
    levels, stray = readings[firsts], np.zeros(len(firsts), dtype=bool)
    before, here, after = levels[:-2], levels[1:-1], levels[2:]
    low, high = before - here > 2 * (after - before), here - after > 2 * (after - before)
    far = np.abs(here - before) > before / 2
    stray[1:-1] = (after >= before) & (low | (high & (after < 1.1 * before))) & (far | (not two_way))
    # Beside a dropout it is the sound reading that seems high.
    stray[1:-1] &= ~(high & (stray[:-2] | stray[2:]))
    return np.repeat(stray, np.diff(np.append(firsts, len(readings))))


def _across_fall(before: float, after: float, plausible: float) -> float:
    """NaN where the readings do not tell."""
    to_rollover = 10 ** np.ceil(np.log10(max(before, 1))) - before
    if before >= 9900 and to_rollover < 0.01 * before and to_rollover + after <= plausible:
        return to_rollover + after
    if 0 <= after < before / 2 and after <= plausible:
        return after
    return after - before if before - after <= plausible else np.nan
