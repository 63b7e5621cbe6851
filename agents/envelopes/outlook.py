"""What the operator expects of the members' devices, and of all others, in each step ahead."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from agents.common.fleet_copies import FleetCopies
from agents.network.plan_reactive import reactive_kvar
from agents.planning.blocks import expect
from agents.planning.window import DeviceView, Window
from cosim.billing.members import LIMITS, Member
from cosim.clock import Array
from cosim.grid import Phasors
from cosim.site import Site


class StepOutlook(NamedTuple):
    """One step. Where there are two rows, the first is for drawing and the second for feeding in."""

    others_kva: Phasors
    """At each node of the grid: what the devices draw that have no envelope."""
    kvar: Array
    """At each node of the grid: the most reactive power that members draw, and that they supply."""
    reach_kw: Array
    """By member and node of the member: the most that its devices there draw, and feed in."""
    usable_kw: Array
    """By member: the most that it can import, and export."""
    fuse_kw: Array
    """By member: its own limits."""


class MemberOutlook:
    """Turns forecasts and ratings into a `StepOutlook` for each step.

    Args:
        members: Those that get an envelope.
    """

    def __init__(self, site: Site, members: Sequence[Member]) -> None:
        devices, self._members = site.scenario.devices, members
        self._devices = [device for device in devices.values() if device.model.role != "none"]
        self._traits = {device.name: device.traits for device in self._devices}
        self._stores = FleetCopies(
            site, [n for n, t in self._traits.items() if t.stores_electricity and t.can_be_copied]
        )
        self._traits |= dict(zip(self._stores.names, self._stores.traits, strict=True))
        own = [
            list(dict.fromkeys(devices[n].node for n in each.devices if n in self._traits)) or [0] for each in members
        ]
        width = max(map(len, own))
        self.nodes = np.array([(nodes * width)[:width] for nodes in own], dtype=int)
        """By member: its nodes, repeated to fill the row."""
        self._places = {
            name: (number, own[number].index(devices[name].node))
            for number, member in enumerate(members)
            for name in member.devices
            if name in self._traits
        }

    def steps(self, window: Window, sensed: Window) -> Iterator[StepOutlook]:
        """`sensed` is the window with measurements in its first step. There the wider of the two counts."""
        steps, node_count = len(window.hours), window.scenario.grid.node_count
        others_kva, kvar = np.zeros((node_count, steps), complex), np.zeros((2, node_count, steps))
        reach_kw, usable_kw = np.zeros((2, *self.nodes.shape, steps)), np.zeros((2, len(self.nodes), steps))
        self._stores.measure(window.seen)
        can = self._stores.capability(window.span(0))
        now_kw = dict(zip(self._stores.names, np.array([can.high_kw, -can.low_kw]).T, strict=True))
        for device in (device for device in self._devices if device.name not in window.outages.devices):
            traits, view = self._traits[device.name], DeviceView(device.name, device.model, sensed)
            if (place := self._places.get(device.name)) is None:
                p_kw = expect(view)
                others_kva[device.node] += p_kw + 1j * reactive_kvar(view, p_kw)
                continue
            if traits.follows:
                sign = -1 if device.model.role == "renewable" else 1
                series_kw = np.array([view.forecast(traits.follows), window.forecast(device.name, traits.follows)])
                ends_kw = sign * np.vstack([series_kw, series_kw * (1 - traits.curtailable_share)])
            elif traits.max_draw_kw or traits.max_feed_kw:
                ends_kw = np.array([[traits.max_draw_kw], [-traits.max_feed_kw]])
            else:  # it may be moved to any step
                known_kw = np.append(expect(view), [0, window.seen.state(device.name, "p_kw")])
                ends_kw = np.array([[known_kw.max()], [known_kw.min()]])
            most_kw, q_kvar = np.array([ends_kw.max(axis=0), -ends_kw.min(axis=0)]), reactive_kvar(view, 0)
            usable_kw[:, place[0]] += most_kw
            if device.name in now_kw:  # an empty store, or a car that is away, cannot use its rating now
                usable_kw[:, place[0], 0] += now_kw[device.name] - most_kw[:, 0]
            reach_kw[:, place[0], place[1]] += most_kw.clip(0)
            q_kvar = q_kvar + ends_kw * traits.kvar_per_kw
            kvar[:, device.node] += np.array([q_kvar.max(axis=0), -q_kvar.min(axis=0)]).clip(0)
        fuse_kw = np.array([[member.limit_kw(name, window.edges) for member in self._members] for name in LIMITS])
        for k in range(steps):
            yield StepOutlook(
                others_kva[:, k], kvar[..., k], reach_kw[..., k], usable_kw[..., k].clip(0), fuse_kw[..., k]
            )
