"""The `grid` section of a scenario."""

import copy
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, ValidationInfo, field_validator, model_validator

from cosim.clock import Array, Indices, Mask
from cosim.errors import hint, listing
from cosim.grid import Elements, Grid, Outages, OwnDevice, Phase, Placed, Plant, Section
from cosim.parameters import Context
from cosim.plant import Regulation, Tap
from models.grid.as_devices import Groups
from models.grid.network import Network
from models.grid.phases import PhaseNetwork

_FORMS = {"anyOf": [{"type": "string"}, {"type": "object"}], "title": "network"}
_GROUPS = {"anyOf": [{"type": "boolean"}, {"type": "object"}], "title": "true, false or mapping"}


class AcGrid(Grid):
    """The network, and the limits that agents aim for. The plant reports a breach and does not prevent it."""

    own_loads: bool = True
    """`false` drops the network's own loads and generators. Its grid connections stay."""
    as_devices: Annotated[Any, Field(json_schema_extra=_GROUPS)] = False
    """The network's loads, generators, stores and tap controllers become devices such as `load:3`, with their profiles.
    A mapping changes them by group or by name: `{sgen: {scale: 2}, storage: {kind: battery}}`."""
    phases: Literal[1, 3] | None = None
    """3 for an unbalanced power flow. Default: 3 for an OpenDSS feeder, else 1."""
    network: Annotated[Any, Field(json_schema_extra=_FORMS)] = None
    """A pandapower `.json` or `.xlsx`, a MATPOWER `.m` or `.mat`, an OpenDSS `.dss`, `{pandapower: case33bw}` or
    `{simbench: CODE}`. Default: one bus, without losses."""

    @field_validator("as_devices")
    @classmethod
    def _names_groups(cls, written: Any) -> Any:
        Groups(written)
        return written

    @field_validator("network")
    @classmethod
    def _read(cls, source: Any, info: ValidationInfo) -> Network | None:
        if source is None:
            return None
        context, given = Context.of(info), info.data
        source = context.file(source) if isinstance(source, str | Path) else source
        groups, own_loads = Groups(given.get("as_devices", False)), given.get("own_loads", True)
        if isinstance(source, Path) and source.suffix.lower() == ".dss":
            if given.get("phases") == 1:
                raise ValueError("is an OpenDSS feeder, which always runs in three phases; leave out `phases`")
            from models.grid.opendss.feeder import read_feeder
            from models.grid.opendss.shapes import ShapePeriod

            return read_feeder(source, groups, own_loads, context.notes, ShapePeriod.of(context, given.get("step")))
        from models.grid.reading import network_of
        from models.grid.sources import read_network

        options = (own_loads, given.get("phases"), given.get("islanded", False))
        if groups.wanted or not isinstance(source, Path):
            return network_of(read_network(source, context.notes), groups, *options, context)

        def with_notes() -> tuple[Network, list[str]]:
            own = replace(context, notes=[])
            return network_of(read_network(source, own.notes), groups, *options, own), own.notes

        network, notes = context.kept.read(source, ("network", *options), with_notes)
        context.notes.extend(notes)
        return copy.deepcopy(network)

    @model_validator(mode="after")
    def _default_to_one_bus(self) -> Self:
        if self.network is None:
            for key in ("as_devices", "own_limits", "phases"):
                if getattr(self, key) and (key, self.phases) != ("phases", 1):
                    raise ValueError(f"has `{key}`, which needs a `network`")
            self.network = Network.one_bus()
        for row in np.flatnonzero(self.limits.low >= self.limits.high)[:1].tolist():
            band = f"{self.limits.low[row]:g} to {self.limits.high[row]:g} pu"
            raise ValueError(f"with `own_limits`, {self.limits.place(row)} has the empty band from {band}")
        return self

    @staticmethod
    def describe(path: Path) -> list[str]:
        from models.grid.description import describe

        return describe(Path(path))

    @staticmethod
    def included_files(path: Path) -> list[Path]:
        if path.suffix.lower() != ".dss":
            return []
        from models.grid.opendss.script import included_files

        return included_files(path)

    @property
    def node_count(self) -> int:
        return len(self.network.own_kva)

    @property
    def elements(self) -> Elements:
        return self.network.elements

    @property
    def phase_count(self) -> int:
        return 3 if isinstance(self.network, PhaseNetwork) else 1

    @property
    def terminals(self) -> int:
        return self.network.terminals

    @property
    def own_positions(self) -> Mapping[str, float]:
        return self.network.positions

    @property
    def own_devices(self) -> Mapping[str, OwnDevice]:
        return self.network.own_devices

    @property
    def bus_loads_kw(self) -> Mapping[int | str, float]:
        return self.network.bus_loads_kw

    def limits_in_file(self) -> Mapping[str, Array]:
        return self.network.limits

    def find_bus(self, bus: Any, phase: Phase | None = None) -> tuple[int, int | None]:
        network: Network = self.network
        if not network.elements.buses:
            if bus not in (None, 0):
                raise ValueError(f"is {bus!r}, but there is no `grid.network` to find that bus in")
            return 0, None
        position = network.elements.connections[0] if bus is None else _find(bus, "bus", network.bus_lookup)
        if network.bus_nodes[position] < 0:
            raise ValueError(f"the bus {bus!r} is out of service in the network")
        if isinstance(network, PhaseNetwork):
            return network.node_at(position, phase), position
        return int(network.bus_nodes[position]), position

    def default_bus(self, model: Any) -> Any:
        from models.tap_changer import TapChanger

        return model.tap.bus if isinstance(model, TapChanger) else None

    def phases_at(self, nodes: Indices) -> Mask:
        return self.network.phases[:, nodes] if self.phase_count > 1 else np.ones((1, len(nodes)), bool)

    def find_tap(self, trafo: int | str) -> Tap:
        network: Network = self.network
        if not network.trafo_lookup:
            raise ValueError("needs a `grid.network` with a transformer")
        element = _find(trafo, "transformer", network.trafo_lookup)
        if element not in network.taps:
            raise ValueError(
                f"{network.elements.branches[element]} has no tap that changes its ratio: give it a tap_side, "
                "tap_neutral, tap_min, tap_max and tap_step_percent in the network"
            )
        return network.taps[element]

    def find_line(self, line: Any) -> int:
        if not self.network.line_lookup:
            raise ValueError(f"is {line!r}, but there is no `grid.network` with lines")
        return _find(line, "line", self.network.line_lookup)

    def sections(self, outages: Outages) -> Sequence[Section]:
        network: Network = self.network
        connected, islands = network.split(outages)
        parts = ([(connected, True)] if len(connected) else []) + [(nodes, False) for nodes in islands]
        return [Section(nodes, live, float(np.sum(network.own_kva[nodes].real))) for nodes, live in parts]

    def own_kw(self, nodes: Indices, edges: Array) -> Array | float:
        return self.network.own_kw(nodes, edges)

    def plant(self) -> Plant:
        from models.grid.plant import AcPlant

        return AcPlant(self.network)

    def regulates(self, model: Any) -> bool:
        from models.grid.regulation import regulates

        return regulates(model)

    def regulation(self, plant: Plant, devices: Sequence[Placed]) -> Regulation:
        from models.grid.regulation import VoltageRegulation

        return VoltageRegulation(self, plant, devices)

    def check(self, devices: Sequence[Placed], outages: Sequence[Outages]) -> Iterator[tuple[str, str]]:
        from models.grid.placement import faults

        return faults(self.network, devices, outages)


def _find(wanted: Any, what: str, lookup: dict[int | str, list[int]]) -> int:
    """A number is an index and a text is a name. Either stands in for the other where only that exists."""
    other = int(wanted) if isinstance(wanted, str) and wanted.isdecimal() else str(wanted)
    found = lookup.get(wanted) or lookup.get(other)
    indices = [key for key in lookup if isinstance(key, int)]
    if not indices:  # OpenDSS has names alone, in any case
        found = found or lookup.get(str(wanted).lower())
    if not found:
        names = hint(wanted, _alike(wanted, [key for key in lookup if isinstance(key, str)]), 3)
        span = f" Its indices run from {min(indices)} to {max(indices)}." if indices else ""
        raise ValueError(f"the network has no {what} {wanted!r}.{names}{span}")
    if len(found) > 1:
        indices = [key for key, positions in lookup.items() if isinstance(key, int) and positions[0] in found]
        raise ValueError(f"several are called {wanted!r}; give the {what}'s index: {listing(map(str, indices))}")
    return found[0]


def _alike(wanted: Any, names: list[str]) -> list[str]:
    """The names to suggest from. A number or a word is more often a part of a name than a slip for one."""
    part = re.compile(rf"(?<![^\W_]){re.escape(str(wanted))}(?![^\W_])", re.IGNORECASE)
    return [name for name in names if part.search(name)] or (names if isinstance(wanted, str) else [])
