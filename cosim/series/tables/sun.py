"""A check of irradiance against the sun, which shows a wrong zone or stamp."""

import numpy as np

from cosim.clock import DAY, HOUR, Array, format_duration
from cosim.series.tables.times.intervals import Intervals

# Light above this share of the greatest counts alike, so that clouds and a tilted plane weigh little.
_BRIGHT = 0.1


def daylight_warnings(intervals: Intervals, light: Array, longitude_deg: float) -> list[str]:
    """A warning, if the middle of the daylight is not solar noon."""
    step, middles = float(np.median(intervals.steps)), (intervals.start + intervals.end) / 2
    solar = middles + longitude_deg / 360 * DAY + _equation_of_time(middles)
    day = np.unique(solar // DAY, return_inverse=True)[1]
    lengths = np.where(np.isnan(light), 0, intervals.end - intervals.start)
    whole = np.bincount(day, lengths) > 0.95 * DAY
    light = np.where(whole[day], np.nan_to_num(light), 0) if whole.any() else np.nan_to_num(light)
    if step > HOUR or lengths.sum() < DAY or light.max() <= 0:
        return []
    weights = np.clip(light, 0, _BRIGHT * light.max()) * lengths
    centre = np.sum(weights * np.exp(2j * np.pi * (solar / DAY - 0.5))) / weights.sum()
    late = float(np.angle(centre)) / (2 * np.pi) * DAY
    # Under the midnight sun the daylight has no middle. On a few days clouds may move it.
    if abs(centre) < 0.2 or abs(late) < 60 * (20 + 25 / np.sqrt(max(whole.sum(), 1))):
        return []
    shifts = {"start": 0.0, "middle": step / 2, "end": step}
    left = {marks: abs(late - shift + shifts[intervals.stamp.marks]) for marks, shift in shifts.items()}
    best = min(left, key=left.__getitem__)
    by_stamp = left[best] < 900 and intervals.stamp.basis != "columns"
    advice = f"`stamp: {best}` puts it on time, unless `zone` is wrong" if by_stamp else "check `zone` and the place"
    off = format_duration(round(abs(late) / 300) * 300)
    return [f"has daylight about {off} {'later' if late > 0 else 'earlier'} than the sun at its place; {advice}"]


def _equation_of_time(times: Array) -> Array:
    """Seconds by which the sun is ahead of the mean sun, to within a minute, for Unix times."""
    angle = 2 * np.pi * (times / DAY - 80) / 365.2422
    return 60 * (9.87 * np.sin(2 * angle) - 7.53 * np.cos(angle) - 1.5 * np.sin(angle))
