"""Devices that cannot run where a scenario puts them."""

from collections.abc import Iterator, Sequence

import numpy as np

from cosim.grid import Outages, Placed
from models.grid.network import Network
from models.grid.phases import PhaseNetwork
from models.tap_changer import TapChanger


def faults(network: Network, devices: Sequence[Placed], outages: Sequence[Outages]) -> Iterator[tuple[str, str]]:
    movers: dict[int, str] = {}
    for device in devices:
        if isinstance(device.model, TapChanger):
            element = device.model.tap.element
            if (other := movers.setdefault(element, device.name)) != device.name:
                yield device.name, f"moves the tap of {network.elements.branches[element]}, as {other} does; keep one"
    if isinstance(network, PhaseNetwork):
        formers = [device for device in devices if device.model.declare_traits().forms_grid]
        for islands in (network.split(each)[1] for each in outages if formers):
            for nodes in islands:
                yield from _cannot_form(network, nodes, formers)


def _cannot_form(network: PhaseNetwork, nodes: np.ndarray, formers: Sequence[Placed]) -> Iterator[tuple[str, str]]:
    """One unit on all of an island's phases holds its voltage, and those on fewer share the load with it."""
    inside = set(nodes.tolist())
    here = [device for device in formers if device.node in inside]
    if here and not network.span_all_phases(np.array([device.node for device in here]), nodes).any():
        text = "would have to form an island that has more phases than it stands on; put a battery or generator on all"
        yield here[0].name, text
