"""Warning of wires that have carried a value which the grid then overruled."""

import numpy as np

from cosim.coupling import AttachedDevice
from cosim.fleet import Arrays
from cosim.loading.scalar_fleet import is_rate
from cosim.results.journal import Journal
from cosim.scenario.scenario import Scenario, Wire
from cosim.sensing.measurements import Piece

_DECLARED = "before the grid overruled it. Give the wire `initial` to get what the grid allowed, one step late"
_UNTOLD = "as its simulator gave it, which knows of no outage or island"


class OverruledWires:
    """The wires from one fleet that take a value before the verdict on it, or straight from a foreign simulator."""

    def __init__(self, scenario: Scenario, fleet: int, journal: Journal) -> None:
        self._journal, devices = journal, scenario.fleets[fleet]
        self._is_foreign = isinstance(devices[0].model, AttachedDevice)
        positions = {device.name: position for position, device in enumerate(devices)}
        self._wires: dict[str, dict[int, list[tuple[str, Wire]]]] = {}
        """By the record and the position of their sender."""
        for wire in scenario.wires:
            for name in filter(positions.__contains__, wire.senders):
                if record := _early_record(scenario, wire, name):
                    self._wires.setdefault(record, {}).setdefault(positions[name], []).append((name, wire))

    def check(self, wanted: Arrays, allowed: Piece, in_lockstep: bool) -> None:
        """Outside a lockstep our own devices know of their outages before they feed a wire."""
        for record, wires in self._wires.items() if in_lockstep or self._is_foreign else ():
            if record in wanted and record in allowed.records:
                gaps = np.abs(np.subtract(wanted[record], allowed.records[record], dtype=float))
                for position in [each for each in np.flatnonzero(gaps > 1e-6).tolist() if each in wires][:20]:
                    for name, wire in wires[position][:20]:
                        source, got = f"{name}.{wire.written.attribute}", allowed.records[record][position]
                        text = (
                            f"its wire carried {source} {_UNTOLD if self._is_foreign else _DECLARED} "
                            f"({record} was {got:.4g}, not {wanted[record][position]:.4g})"
                        )
                        self._journal.warn(wire.receiver, text, allowed.start, float(gaps[position]), source)


def _early_record(scenario: Scenario, wire: Wire, name: str) -> str | None:
    sender, attribute = scenario.devices[name], wire.written.attribute
    if isinstance(sender.model, AttachedDevice):
        outputs = sender.model.outputs
        return attribute if attribute in outputs else next((k for k in outputs if outputs[k].attr == attribute), None)
    is_averaged = is_rate(attribute) and sender.step < scenario.devices[wire.receiver].step
    return None if is_averaged or wire.written.initial is not None else attribute
