"""The `grid` section of a scenario."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, ValidationInfo, field_validator, model_validator

from cosim.errors import hint, listing
from cosim.grid import Elements, Grid, Outages, Plant, Section
from cosim.parameters import Context
from models.grid.network import Network

_FORMS = {"anyOf": [{"type": "string"}, {"type": "object"}], "title": "network"}


class AcGrid(Grid):
    """The network, and the limits that agents aim for. The plant reports a breach and does not prevent it."""

    own_loads: bool = True
    """`false` drops the network's own loads and generators. Its grid connections stay."""
    network: Annotated[Any, Field(json_schema_extra=_FORMS)] = None
    """A pandapower `.json` or `.xlsx`, a MATPOWER `.m` or `.mat`, `{pandapower: case33bw}` or `{simbench: CODE}`.
    Default: one bus, without losses."""

    @field_validator("network")
    @classmethod
    def _read(cls, source: Any, info: ValidationInfo) -> Network | None:
        if source is None:
            return None
        from models.grid.conversion import convert
        from models.grid.sources import read_network

        context = Context.of(info)
        net = read_network(context.file(source) if isinstance(source, str | Path) else source, context.notes)
        return convert(net, info.data.get("own_loads", True), info.data.get("islanded", False))

    @model_validator(mode="after")
    def _default_to_one_bus(self) -> Self:
        self.network = self.network or Network.one_bus()
        return self

    @staticmethod
    def describe(path: Path) -> list[str]:
        from models.grid.description import describe

        return describe(Path(path))

    @property
    def node_count(self) -> int:
        return len(self.network.own_kva)

    @property
    def elements(self) -> Elements:
        return self.network.elements

    @property
    def bus_loads_kw(self) -> Mapping[int, float]:
        return self.network.bus_loads_kw

    def find_bus(self, bus: Any) -> tuple[int, int | None]:
        network: Network = self.network
        if not network.elements.buses:
            if bus not in (None, 0):
                raise ValueError(f"is {bus!r}, but there is no `grid.network` to find that bus in")
            return 0, None
        position = network.elements.connections[0] if bus is None else _find(bus, "bus", network.bus_lookup)
        if network.bus_nodes[position] < 0:
            raise ValueError(f"the bus {bus!r} is out of service in the network")
        return int(network.bus_nodes[position]), position

    def find_line(self, line: Any) -> int:
        if not self.network.line_lookup:
            raise ValueError(f"is {line!r}, but there is no `grid.network` with lines")
        return _find(line, "line", self.network.line_lookup)

    def sections(self, outages: Outages) -> Sequence[Section]:
        network: Network = self.network
        connected, islands = network.split(outages)
        parts = ([(connected, True)] if len(connected) else []) + [(nodes, False) for nodes in islands]
        return [Section(nodes, live, float(np.sum(network.own_kva[nodes].real))) for nodes, live in parts]

    def plant(self) -> Plant:
        from models.grid.plant import AcPlant

        return AcPlant(self.network)


def _find(wanted: Any, what: str, lookup: dict[int | str, list[int]]) -> int:
    """A number is an index and a text is a name. Either stands in for the other where only that exists."""
    other = int(wanted) if isinstance(wanted, str) and wanted.isdecimal() else str(wanted)
    found = lookup.get(wanted) or lookup.get(other)
    if not found:
        indices = [key for key in lookup if isinstance(key, int)]
        names = hint(wanted, _alike(wanted, [key for key in lookup if isinstance(key, str)]), 3)
        raise ValueError(
            f"the network has no {what} {wanted!r}.{names} Its indices run from {min(indices)} to {max(indices)}."
        )
    if len(found) > 1:
        indices = [key for key, positions in lookup.items() if isinstance(key, int) and positions[0] in found]
        raise ValueError(f"several are called {wanted!r}; give the {what}'s index: {listing(map(str, indices))}")
    return found[0]


def _alike(wanted: Any, names: list[str]) -> list[str]:
    """The names to suggest from. A number or a word is more often a part of a name than a slip for one."""
    part = re.compile(rf"(?<![^\W_]){re.escape(str(wanted))}(?![^\W_])", re.IGNORECASE)
    return [name for name in names if part.search(name)] or (names if isinstance(wanted, str) else [])
