"""The state of a feeder's fuses, relays and reclosers in one OpenDSS context."""

from collections.abc import Mapping, Sequence
from typing import Any

from models.grid.opendss.model import FeederModel, Protection


class ProtectionState:
    """What has tripped travels in a power flow's positions, so that a trial can be undone and an outage keeps it."""

    def __init__(self, dss: Any, devices: Sequence[Protection], model: FeederModel) -> None:
        self._dss, self._places = dss, model.places
        self._devices = {device.name: device for device in devices}
        self._at_first = {device.name: device.position(dss) for device in devices}
        self.tripped: dict[str, float] = {}
        """The position of each device that has left its first one."""
        self.moved: set[str] = set()
        """The elements that have ever been switched."""

    def restore(self, positions: Mapping[str, float] | None) -> None:
        """Takes the positions of an earlier power flow. Without any, all stays as it is."""
        if positions is None or not self._devices:
            return
        wanted = {name: position for name, position in positions.items() if name in self._devices}
        for name, _ in wanted.items() ^ self.tripped.items():
            self._devices[name].move(self._dss, wanted.get(name, self._at_first[name]))
            self.moved.add(self._devices[name].switched)
        self.tripped = wanted

    def read(self) -> tuple[str, ...]:
        """Looks at the devices after a solution, and gives a warning for each one that has tripped."""
        if self._devices and self._dss.Solution.ControlIterations() > 1:
            now = {name: device.position(self._dss) for name, device in self._devices.items()}
            self.tripped = {name: position for name, position in now.items() if position != self._at_first[name]}
            self.moved |= {self._devices[name].switched for name in self.tripped}
        return tuple(
            f"{name} ({self._places.get(name)}) has opened {self._devices[name].switched}; loads behind it count as "
            "unserved, and devices there still record their power"
            for name in self.tripped
        )

    def added_to(self, positions: dict[str, float]) -> dict[str, float]:
        return positions | self.tripped if self.tripped else positions
