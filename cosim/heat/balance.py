"""The balance of heat circuits in the plant. All circuits of a group are balanced at once, as arrays."""

from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from cosim.clock import Array, Indices, Mask
from cosim.heat.fleet import HeatRange

NOTHING_KW = 1e-9


class HeatPort(NamedTuple):
    """Where one device meets one circuit."""

    circuit: str | None
    role: str
    """As in `HeatTraits`."""
    place: int
    """The device's place in the scenario."""


class HeatShare(NamedTuple):
    """The outcome of a balance for one fleet."""

    heat_kw: Array
    dumped_kw: Array | None
    """The part of each one's feed-in that nobody takes. None if no circuit has any."""


class _Ports:
    """The ports of some roles, sorted by circuit and then by their place in the scenario."""

    def __init__(self, ports: Sequence[HeatPort], circuits: Indices, roles: Sequence[str], backwards: bool = False):
        chosen = [i for i, port in enumerate(ports) if port.role in roles and port.circuit is not None]
        chosen.sort(key=lambda i: (circuits[i], -ports[i].place if backwards else ports[i].place))
        self.index = np.array(chosen, dtype=np.intp)
        self.circuits = circuits[self.index]
        self._first = self.circuits.searchsorted(self.circuits)
        self._is_alone = len(set(self.circuits.tolist())) == len(chosen)

    def in_order(self, room_kw: Array, amount_kw: Array) -> Array:
        """How much each takes of its circuit's amount, if the first takes all that it can."""
        room_kw = np.minimum(room_kw, amount_kw[self.circuits])
        if self._is_alone:
            return room_kw
        before_kw = room_kw.cumsum() - room_kw
        return np.minimum(np.maximum(amount_kw[self.circuits] - (before_kw - before_kw[self._first]), 0), room_kw)

    def pro_rata(self, room_kw: Array, amount_kw: Array) -> Array:
        """How much each takes of its circuit's amount, in proportion to its room."""
        if self._is_alone:
            return np.minimum(room_kw, amount_kw[self.circuits])
        total_kw = np.bincount(self.circuits, room_kw, len(amount_kw))
        return room_kw * np.minimum(amount_kw / np.maximum(total_kw, NOTHING_KW), 1)[self.circuits]


class Circuits:
    """Heat circuits and the devices on them.

    Args:
        fleets: The ports of each fleet, in the order of its `HeatRange`.
    """

    def __init__(self, fleets: Sequence[Sequence[HeatPort]]) -> None:
        ports = [port for fleet in fleets for port in fleet]
        numbers = {name: number for number, name in enumerate(dict.fromkeys(port.circuit for port in ports))}
        self.count = len(numbers)
        self.circuits = np.array([numbers[port.circuit] for port in ports], dtype=np.intp)
        self.is_connected = np.array([port.circuit is not None for port in ports], dtype=float)
        self._parts = [slice(*ends) for ends in pairwise([0, *accumulate(map(len, fleets))])]
        self.stores = _Ports(ports, self.circuits, ["store"])
        self.buildings = _Ports(ports, self.circuits, ["building"])
        self.loads = _Ports(ports, self.circuits, ["load", "any"])
        self.sources = _Ports(ports, self.circuits, ["pump", "boiler"])
        self.sources_backwards = _Ports(ports, self.circuits, ["pump", "boiler"], backwards=True)

    def balance(self, ranges: Sequence[HeatRange], warms_buildings: bool = True) -> list[HeatShare]:
        """What each device draws, for each fleet. On every circuit that, with what is dumped, sums to 0.

        Args:
            warms_buildings: A building takes a surplus that a source is told to give, as far as its band allows.
        """
        balance = _Balance(self, HeatRange(*map(np.concatenate, zip(*ranges, strict=True))))
        balance.cover_lack()
        dumped_kw = balance.place_surplus(warms_buildings)
        return [HeatShare(balance.kw[part], None if dumped_kw is None else dumped_kw[part]) for part in self._parts]


class _Balance:
    """One balance under way. `lack_kw` is, for each circuit, what is drawn less what is fed in."""

    def __init__(self, circuits: Circuits, can: HeatRange) -> None:
        self._of, self._can = circuits, can
        self.kw = can.wanted_kw * circuits.is_connected + 0.0
        self.lack_kw = np.bincount(circuits.circuits, self.kw, circuits.count)
        self._is_done = self.lack_kw.max() < NOTHING_KW

    def cover_lack(self) -> None:
        of, can, told = self._of, self._can, self._can.commanded
        self._move(-1, of.stores, can.low_kw, ~told)
        self._move(-1, of.sources, can.low_kw, ~told)
        self._move(-1, of.buildings, can.low_kw)
        self._move(-1, of.sources, can.low_kw, told)
        self._move(-1, of.stores, can.low_kw, told)
        if self._is_done:
            return
        nothing = np.zeros(len(self.kw))
        self._move(-1, of.buildings, nothing)
        for price in np.unique(can.unserved_per_kwh[of.loads.index]):
            self._move(-1, of.loads, nothing, can.unserved_per_kwh == price)

    def place_surplus(self, warms_buildings: bool) -> Array | None:
        """Returns what is dumped, by the devices that feed it in."""
        self._is_done = self.lack_kw.min() > -NOTHING_KW
        if self._is_done:
            return None
        of, can, told = self._of, self._can, self._can.commanded
        self._move(1, of.stores, can.high_kw, ~told)
        self._move(1, of.sources_backwards, can.high_kw, ~told)
        if warms_buildings:
            # Waste heat warms a building only if that is told to take heat.
            self._move(1, of.buildings, can.high_kw, told)
            fed_kw = np.bincount(of.sources.circuits, -self.kw[of.sources.index], of.count).astype(float)
            self._move(1, of.buildings, can.high_kw, ~told, fed_kw)
        self._move(1, of.sources_backwards, can.high_kw, told)
        if self.lack_kw.min() > -NOTHING_KW:
            return None
        fed_kw = np.maximum(-self.kw, 0)
        total_kw = np.maximum(np.bincount(of.circuits, fed_kw, of.count), NOTHING_KW)
        return fed_kw * (np.where(self.lack_kw < -NOTHING_KW, -self.lack_kw, 0) / total_kw)[of.circuits]

    def _move(
        self, way: int, ports: _Ports, to_kw: Array, which: Mask | None = None, most_kw: Array | None = None
    ) -> None:
        """Let ports draw less (`way` -1) where heat lacks, or more (1) where it is left over, up to `to_kw`."""
        if self._is_done or not len(index := ports.index):
            return
        if which is not None and not np.count_nonzero(which := which[index]):
            return
        before_kw = self.kw[index]
        room_kw = np.maximum(way * (to_kw[index] - before_kw), 0)
        if not np.count_nonzero(room_kw := room_kw if which is None else room_kw * which):
            return
        amount_kw = np.maximum(-way * self.lack_kw, 0)
        if most_kw is not None:
            amount_kw = np.minimum(amount_kw, most_kw)
        if ports in (self._of.sources, self._of.sources_backwards):
            after_kw = before_kw + way * ports.in_order(room_kw, amount_kw)
            if np.count_nonzero(least_kw := self._can.min_feed_kw[index]):
                after_kw = np.where((after_kw < -NOTHING_KW) & (room_kw > 0), np.minimum(after_kw, -least_kw), after_kw)
        else:
            after_kw = before_kw + way * ports.pro_rata(room_kw, amount_kw)
        self.kw[index] = after_kw
        self.lack_kw = self.lack_kw + np.bincount(ports.circuits, after_kw - before_kw, self._of.count)
        self._is_done = (-way * self.lack_kw).max() < NOTHING_KW
