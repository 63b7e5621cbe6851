"""Many devices in a few lines: the `copies` of one entry, and the entries that stand at each load bus."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from cosim.model import Model
from cosim.scenario.problems import Key
from cosim.scenario.scenario import Device
from cosim.scenario.schema import BusPlacement, Post
from cosim.series.series import Series


@dataclass(frozen=True)
class Family:
    """A device that is checked once, and how often it stands in the scenario. Agents list it by the one name."""

    device: Device
    copies: int | None
    """None for a single device, which keeps the name as it is."""
    key: Key
    """Where it was written."""
    coupled: str | None = None
    """On heat circuits: a name for all those that are balanced with its own."""

    @property
    def size(self) -> int:
        return 1 if self.copies is None else self.copies

    def names(self) -> list[str]:
        name = self.device.name
        return [name] if self.copies is None else [f"{name}_{number}" for number in range(1, self.copies + 1)]

    def members(self) -> Iterator[Device]:
        """They share one set of parameters, unless noise or the kind itself sets them apart."""
        first, model = self.device, self.device.model
        noisy = {key: value for key, value in model if isinstance(value, Series) and value.of(first.name) is not value}
        for name in self.names():
            own = _with_own_noise(model, noisy, name) if noisy else model
            yield Device(name, first.kind, own.for_device(name), first.step, first.node, first.bus)


def at_bus(name: str, bus: int | str) -> str:
    return f"{name}_{bus}"


def copies_at_bus(placement: BusPlacement, load_kw: float, kw_per_household: float) -> int | None:
    if placement.per_household is None:
        return placement.copies
    households = math.floor(min(load_kw / kw_per_household, 1e15) + 1e-9)
    return math.floor(households * placement.per_household + 0.5)


def post_at_bus(post: Post, devices: list[str], local_agents: Mapping[str, Post], bus: int | str) -> Post:
    """An agent at a load bus commands that bus's devices, and follows that bus's agent where the parent is one."""
    parent = at_bus(post.parent, bus) if post.parent and post.parent in local_agents else post.parent
    return post.model_copy(update={"parent": parent, "devices": [at_bus(name, bus) for name in devices]})


def _with_own_noise(model: Model, noisy: Mapping[str, Series], name: str) -> Model:
    return model.model_copy(update={key: series.of(name) for key, series in noisy.items()})
