"""The search for the cheapest design that meets its limits in a closed-loop run.

Ranges go to COBYQA, SciPy's derivative-free optimiser with constraints (Ragonneau and Zhang). Catalogues are searched
from neighbour to neighbour. The search has no random part, so a second call asks for the same runs.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np
from scipy.optimize import Bounds, NonlinearConstraint, minimize

from cosim.clock import Array
from cosim.sizing.space import DesignSpace, Dimension, Values
from cosim.sizing.trials import Trial, Trials

_FIRST_RADIUS, _LAST_RADIUS = 0.3, 0.004
"""Of the optimiser's steps, as shares of each size."""
_BISECTIONS = 8
_SCAN = (0.6, 0.9, 1.1, 1.5)


class _OutOfRunsError(Exception):
    """The budget is used up."""


def search(space: DesignSpace, start: Values, trials: Trials) -> None:
    """Add runs to `trials`, beginning with the design `start`, until none near the best is better."""
    ranges = [dimension for dimension in space.dimensions if dimension.options is None]
    catalogues = [dimension for dimension in space.dimensions if dimension.options is not None]
    trials.run([start])
    # Catalogues come first, or the ranges would grow to make up for an option that is too small.
    _descend(catalogues, trials)
    origin, radius = trials.best.values, _FIRST_RADIUS
    if trials.best.missed or trials.best.outcome.error:
        trials.run([space.at(1), space.at(0)])
    while trials.runs_left:
        if ranges:
            _optimise(ranges, origin, radius, trials)
            _move_to_the_limits(ranges, trials)
        best = trials.best
        _descend(catalogues, trials)
        if trials.best is best:
            trials.run([best.values | {each.key: value} for each in ranges for value in _scan(each, best.values)])
        if trials.best is best:
            return
        origin, radius = trials.best.values, _FIRST_RADIUS / 2


def _optimise(ranges: Sequence[Dimension], origin: Values, radius: float, trials: Trials) -> None:
    """Vary the ranges with the catalogues as in `origin`. It leaves some runs for the steps that follow."""
    low, high = np.array([[each.low, each.high] for each in ranges], dtype=float).T
    first = np.array([origin[each.key] for each in ranges], dtype=float)
    scale = np.array([_typical(each, origin) for each in ranges])
    limits, cost_scale = trials.limits, abs(trials.best.total_cost) or 1
    most_runs = max(
        trials.runs_left - min(len(_SCAN) * len(ranges) + _BISECTIONS * bool(limits), trials.runs_left // 3), 1
    )

    def design(x: Array) -> Values:
        return origin | {each.key: each.nearest(value) for each, value in zip(ranges, x * scale, strict=True)}

    def trial(x: Array) -> Trial:
        if (found := trials.run([design(x)])[0]) is None:
            raise _OutOfRunsError
        return found

    def cost(x: Array) -> float:
        return 2.0 if trial(x).outcome.error else trial(x).total_cost / cost_scale

    def solve(objective: Callable[[Array], float], most: int, constraints: Sequence[NonlinearConstraint] = ()) -> None:
        options = {"maxfev": most, "initial_tr_radius": radius, "final_tr_radius": _LAST_RADIUS, "feasibility_tol": 0}
        bounds = Bounds(low / scale, high / scale)
        minimize(objective, first / scale, method="COBYQA", bounds=bounds, constraints=constraints, options=options)

    if math.isinf(cost_scale):
        return
    # Its first points do not depend on any result, so a dry pass finds them, and they run side by side.
    points: list[Array] = []
    solve(lambda x: points.append(x.copy()) or 0.0, min(2 * len(ranges) + 1, most_runs))  # type: ignore[func-returns-value]
    trials.run([design(x) for x in points])
    margins = NonlinearConstraint(lambda x: [trial(x).margins.get(limit, -1.0) for limit in limits], 0, np.inf)
    with suppress(_OutOfRunsError):
        solve(cost, most_runs, [margins] if limits else [])


def _typical(dimension: Dimension, values: Values) -> float:
    """The length by which a key's steps are measured: its value, unless that says little beside its range."""
    width, value = dimension.high - dimension.low, abs(values[dimension.key])
    return min(max(value, 0.02 * width), width) if values[dimension.key] > dimension.low else width / 4


def _move_to_the_limits(ranges: Sequence[Dimension], trials: Trials) -> None:
    """Bisect between the best design and a cheaper one that narrowly misses a limit.

    A margin does not grow once nothing is unserved, so the optimiser may end just outside such a limit.
    """
    inside, keys = trials.best, {each.key for each in ranges}

    def is_candidate(trial: Trial) -> bool:
        has_its_options = all(trial.values[key] == value for key, value in inside.values.items() if key not in keys)
        return has_its_options and trial.total_cost < inside.total_cost - 1e-3 * abs(inside.total_cost)

    if trials.shortfall(inside) or not (cheaper := list(filter(is_candidate, trials.all))):
        return
    outside, near, far = min(cheaper, key=trials.shortfall).values, 0.0, 1.0
    for _ in range(_BISECTIONS):
        share = (near + far) / 2 if near else far / 8
        between = {e.key: e.nearest(outside[e.key] + share * (inside.values[e.key] - outside[e.key])) for e in ranges}
        if (found := trials.run([inside.values | between])[0]) is None:
            return
        near, far = (share, far) if trials.shortfall(found) else (near, share)
        if all(abs(inside.values[e.key] - outside[e.key]) * (far - near) < 1e-3 * _typical(e, between) for e in ranges):
            return


def _descend(catalogues: Sequence[Dimension], trials: Trials) -> None:
    """Try other options of one key at a time, for as long as that gains."""
    best = None
    while catalogues and trials.best is not best:
        best = trials.best
        trials.run([best.values | {each.key: option} for each in catalogues for option in _near(each, best.values)])


def _near(catalogue: Dimension, values: Values) -> list[object]:
    """All options that are no numbers. Of numbers, those that are 1, 2, 8, 32 and so on places away."""
    options = list(catalogue.options or ())
    if not catalogue.is_numeric:
        return options
    place = options.index(values[catalogue.key])
    places = (place + sign * jump for jump in (1, 2, 8, 32, 128, 512, 2048) for sign in (-1, 1))
    return [options[other] for other in places if 0 <= other < len(options)]


def _scan(dimension: Dimension, values: Values) -> list[float]:
    """Values around the present one, and the lowest, at which a device that is left out saves its fixed `cost`."""
    value, typical = values[dimension.key], _typical(dimension, values)
    return [dimension.nearest(dimension.low), *(dimension.nearest(value + (f - 1) * typical) for f in _SCAN)]
