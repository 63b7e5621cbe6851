"""What a fleet's devices were told: a script's orders ahead of the agents', and the records `setpoint_...`."""

import math
from collections.abc import Sequence

import numpy as np

from cosim.fleet import Arrays, Wanted
from cosim.results.journal import SETPOINT
from cosim.runtime.runners.messages import SCRIPT, Order, SetpointEntry


def script_first(orders: list[Order]) -> list[Order]:
    """The orders in the sequence in which they apply. One of a script clears all that agents have told its device."""
    if not (own := [order for order in orders if order.sender == SCRIPT]):
        return orders
    agents = [order for order in orders if order.sender != SCRIPT]
    attributes = {entry.attribute for order in agents for entry in order.entries}
    cleared = [
        SetpointEntry(key, order.entries[0].position, math.nan, 0, math.inf) for order in own for key in attributes
    ]
    return [*agents, Order(0, own[0].expires, cleared), *own]


def setpoint_records(told: Sequence[tuple[float, Wanted]]) -> Arrays:
    """From the seconds and the setpoints of each part of a step: the mean over the time in which there was one."""
    if len(told) == 1:
        return {SETPOINT + key: values for key, values in told[0][1].items()}
    records = {}
    for key in dict.fromkeys(key for _, setpoint in told for key in setpoint):
        seconds, values = map(np.array, zip(*((s, each[key]) for s, each in told if key in each), strict=True))
        with np.errstate(invalid="ignore"):
            mean = seconds @ np.nan_to_num(values) / (seconds @ ~np.isnan(values))
        records[SETPOINT + key] = np.clip(mean, np.fmin.reduce(values), np.fmax.reduce(values))
    return records
