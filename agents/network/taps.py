"""Choosing the positions of the tap changers that an agent commands."""

from collections.abc import Callable, Sequence

from agents.common.fleet_copies import Told
from cosim.sensing.network_view import NetworkView


def best_taps(view: NetworkView, names: Sequence[str], excess_pu: Callable[[Told], float], enough_pu: float) -> Told:
    """Step the named tap changers, one at a time, while that lowers the worst excess of a voltage.

    Args:
        excess_pu: Settles the view with these setpoints, and gives that excess. Its last call is with the result.
        enough_pu: The excess at which it stops. Below 0 it leaves room to spare.
    """
    names = [name for name in names if name not in view.outages.devices]
    told = {name: {"tap": view.taps[name]} for name in names}
    least_pu, improved, has_tried = excess_pu(told), bool(names), False
    while improved and least_pu > enough_pu:
        improved, has_tried = False, True
        for name, way in ((name, way) for name in names for way in (1, -1)):
            tap = view.tap_changers[name]
            while least_pu > enough_pu and tap.lowest <= told[name]["tap"] + way <= tap.highest:
                tried = told | {name: {"tap": told[name]["tap"] + way}}
                if not (after_pu := excess_pu(tried)) < least_pu - 1e-6:
                    break
                told, least_pu, improved = tried, after_pu, len(names) > 1
    if has_tried:
        excess_pu(told)
    return told
