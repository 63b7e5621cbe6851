"""Post-treatment of the step that begins (Dkhili et al., algorithms A1 to A3), for any number of parts."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from agents.switch_control.problem import SwitchProblem
from cosim.clock import HOUR, Array, Mask
from models.tank import INSTANT_S


class Parts(NamedTuple):
    """In the order in which they run."""

    seconds: Array
    power_kw: Array
    """By part and device."""

    def lasting(self) -> "Parts":
        return Parts(self.seconds[self.seconds > 0], self.power_kw[self.seconds > 0])


@dataclass(frozen=True)
class AllowedLevels:
    """What the volume and voltage limits allow in one step. Arrays are by device, and levels count from the start."""

    towers: int
    low_kw: Array
    high_kw: Array
    steady_kw: Array
    inside_kwh: tuple[Array, Array]
    """The least and the greatest level at a switching instant."""
    end_kwh: tuple[Array, Array]
    """The same at the step's end, from where the rest of the window can still be met."""
    voltages_hold: Callable[[Array], bool]

    @staticmethod
    def of(task: SwitchProblem, step: int, level_kwh: Array) -> "AllowedLevels":
        rows = [
            (s.steady_kw[step], s.floor_kwh[step], s.top_kwh, *(kwh[step] for kwh in s.safe_kwh)) for s in task.stores
        ]
        steady_kw, *limits_kwh = np.array(rows).T
        floor, top, lowest, highest = limits_kwh - level_kwh
        low_kw, high_kw = (kw[step] for kw in task.range_kw)

        def voltages_hold(power_kw: Array) -> bool:
            return task.voltages is None or task.voltages.hold(step, power_kw)

        return AllowedLevels(
            task.towers, low_kw, high_kw, steady_kw, (np.minimum(floor, 0), top), (lowest, highest), voltages_hold
        )

    def holds(self, parts: Parts) -> bool:
        levels_kwh = np.cumsum((parts.power_kw - self.steady_kw) * parts.seconds[:, None], axis=0) / HOUR
        rounding_kwh = np.abs(self.steady_kw) * (INSTANT_S / 2 / HOUR) + 1e-6
        return all(
            ((least - rounding_kwh <= kwh) & (kwh <= most + rounding_kwh)).all()
            for kwh, (least, most) in ((levels_kwh, self.inside_kwh), (levels_kwh[-1], self.end_kwh))
        )

    def fitted(self, parts: Parts) -> Parts | None:
        """The parts, with the plants' powers cut to what their gas allows. None if a limit breaks all the same."""
        if self.holds(parts):
            return parts
        power_kw, level_kwh, plants = parts.power_kw.copy(), 0 * self.steady_kw, np.s_[self.towers :]
        for part, hours in enumerate(parts.seconds / HOUR):
            limits_kwh = self.inside_kwh if part < len(power_kw) - 1 else self.end_kwh
            allowed_kw = np.clip(power_kw[part], *(self.steady_kw + (kwh - level_kwh) / hours for kwh in limits_kwh))
            power_kw[part, plants] = np.clip(allowed_kw, self.low_kw, self.high_kw)[plants]
            level_kwh = level_kwh + (power_kw[part] - self.steady_kw) * hours
        fitted = Parts(parts.seconds, power_kw)
        return fitted if self.holds(fitted) and all(map(self.voltages_hold, power_kw)) else None


def without_short_parts(parts: Parts, least_s: float, room: AllowedLevels) -> Parts:
    """A1 and A2: a short part is removed, else stretched, else left as it is."""
    for _ in range(len(parts.seconds)):
        allowed = (fitted for change in _changes(parts, least_s) if (fitted := room.fitted(change)))
        if (changed := next(allowed, None)) is None:
            break
        parts = changed
    return parts


def _changes(parts: Parts, least_s: float) -> Iterator[Parts]:
    """The ways to mend a short part by trading time with another: the shortest first, and with the longest."""
    by_length = np.argsort(parts.seconds).tolist()
    for short in (part for part in by_length if parts.seconds[part] < least_s - INSTANT_S):
        others = [part for part in reversed(by_length) if part != short]
        for length_s, other in [(length_s, other) for length_s in (0, least_s) for other in others]:
            seconds, both_s = parts.seconds.copy(), parts.seconds[short] + parts.seconds[other]
            seconds[short] = length_s if not length_s or both_s >= 2 * least_s else both_s
            seconds[other] = both_s - seconds[short]
            yield Parts(seconds, parts.power_kw).lasting()


def joined(parts: Parts, running: Mask, room: AllowedLevels) -> Parts:
    """A3: the order in which the fewest pumps switch from each part to the next, if the volumes allow it."""
    on, left, order = (parts.power_kw > room.low_kw)[:, : room.towers], list(range(len(parts.seconds))), []
    while left:
        order.append(left.pop(int(np.argmin((on[left] != running).sum(axis=1)))))
        running = on[order[-1]]
    flipped = Parts(parts.seconds[order], parts.power_kw[order])
    return flipped if room.holds(flipped) else parts
