"""Choosing the positions of the tap changers that an agent commands."""

from collections.abc import Callable, Sequence

from agents.common.fleet_copies import Told
from agents.network.limits import HeldLimits
from cosim.grid import Flow
from cosim.sensing.network_view import NetworkView


def best_taps(
    view: NetworkView, names: Sequence[str], limits: HeldLimits, settle: Callable[[Told], Flow], enough_pu: float
) -> tuple[Told, Flow]:
    """Step the named tap changers, one at a time, while that lowers the worst excess of a voltage.

    Args:
        settle: The power flow with these setpoints for the taps.
        enough_pu: The excess at which it stops. Below 0 it leaves room to spare.

    Returns:
        The setpoints, and their power flow, which is the view's last.
    """
    names = [name for name in names if name not in view.outages.devices]
    told = {name: {"tap": view.taps[name]} for name in names}
    excess_pu, improved, has_tried = limits.voltage_excess_pu(flow := settle(told)), bool(names), False
    while improved and excess_pu > enough_pu:
        improved, has_tried = False, True
        for name, way in ((name, way) for name in names for way in (1, -1)):
            tap = view.tap_changers[name]
            while excess_pu > enough_pu and tap.lowest <= told[name]["tap"] + way <= tap.highest:
                tried = told | {name: {"tap": told[name]["tap"] + way}}
                if not (after_pu := limits.voltage_excess_pu(settle(tried))) < excess_pu - 1e-6:
                    break
                told, excess_pu, improved = tried, after_pu, len(names) > 1
    return told, settle(told) if has_tried else flow
