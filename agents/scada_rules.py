"""An operator's rule, and what can be told of its mistakes before the run."""

from collections.abc import Iterator, Mapping
from typing import Self

from pydantic import model_validator

from cosim.clock import Span
from cosim.errors import Caution, hint
from cosim.fleet import Setting
from cosim.parameters import Duration, Name, Parameters
from cosim.site import Site

_OF_THE_GRID = ("p_kw", "q_kvar", "losses_kw", "frequency_hz")
_SHARES = ("soc", "curtail", "running", "plugged", "tripped")
ONLY_IN_AN_ISLAND = {"dumped_kw": 0.0}
"""A generator's records that it has only while the grid overrules it, and their values otherwise."""


class Rule(Parameters):
    """An operator's rule: an alarm, and setpoints that overrule the plan, while a measurement is out of bounds."""

    watch: Name
    """A device, `grid`, or a bus or branch such as `bus:2`."""
    attribute: str
    """Its measurement, such as `soc`, `p_kw` or `vm_pu`."""
    above: float | None = None
    """The rule fires above this value."""
    below: float | None = None
    """The rule fires below this value."""
    set: dict[Name, dict[str, float]] = {}
    """Setpoints by device, such as `{diesel: {p_kw: -20}}`."""
    hold: Duration = 0
    """How long the setpoints stay after the rule last fired."""

    @model_validator(mode="after")
    def _has_a_bound(self) -> Self:
        if self.above is None and self.below is None:
            raise ValueError("needs `above` or `below`")
        return self

    def passed_bound(self, value: float) -> str | None:
        if self.above is not None and value > self.above:
            return f"above {self.above:g}"
        return f"below {self.below:g}" if self.below is not None and value < self.below else None

    def mistakes(self, site: Site) -> Iterator[str]:
        devices, elements = site.scenario.devices, site.scenario.grid.elements
        measured: dict[str, tuple[str, ...]] = {"grid": _OF_THE_GRID} | dict.fromkeys(
            elements.buses, ("vm_pu", "frequency_hz")
        )
        measured |= dict.fromkeys(elements.branches, ("loading_percent",))
        if self.watch not in devices and self.watch not in measured:
            yield f"there is no device, bus or branch {self.watch!r}.{hint(self.watch, [*devices, *measured])}"
        elif self.watch in measured and self.attribute not in measured[self.watch]:
            yield f"{self.watch} has no measurement {self.attribute!r}.{hint(self.attribute, measured[self.watch])}"
        elif self.watch in devices:
            yield from _unmeasured(site, self.watch, self.attribute)
        numbers = [(self.attribute, bound) for bound in (self.above, self.below) if bound is not None]
        for attribute, value in (*numbers, *(item for setpoint in self.set.values() for item in setpoint.items())):
            yield from _in_another_unit(attribute, value)
        for name, setpoint in self.set.items():
            if name not in site.reach:
                yield f"neither it nor an agent below it commands {name!r}.{hint(name, site.reach)}"
            elif (commands := devices[name].model.commands) is not None:
                yield from (f"{name} takes no {key!r}.{hint(key, commands)}" for key in setpoint if key not in commands)


def _unmeasured(site: Site, name: str, attribute: str) -> Iterator[str]:
    """A user's model may begin a record at any time, so its first step gives no more than a doubt."""
    known = _measurements(site, name)
    if known is not None and attribute not in known:
        built_in = type(site.scenario.devices[name].model).__module__.startswith("models.")
        text = f"{name} has no measurement {attribute!r}{'' if built_in else ' in its first step'}."
        yield (str if built_in else Caution)(text + hint(attribute, known))


def _measurements(site: Site, name: str) -> list[str] | None:
    """What a copy of the device holds and records in its first step. None if that cannot be found out."""
    device, clock = site.scenario.devices[name], site.clock
    model = device.model
    known = ["p_kw", "q_kvar", *{"load": ["unserved_kw"], "generator": [*ONLY_IN_AN_ISLAND]}.get(model.role, [])]
    if not model.predictable or getattr(type(model), "live", False):
        outputs = getattr(model, "outputs", None)
        return [*known, *outputs] if isinstance(outputs, Mapping) else None
    try:
        fleet = type(model).fleet([model], Setting([name], clock, device.step))
        return [*known, *fleet.step({}, Span(0, min(device.step, clock.duration), clock)), *fleet.state]
    except Exception:  # the run itself tells of it, with the place and the time
        return None


def _in_another_unit(attribute: str, value: float) -> Iterator[Caution]:
    if (attribute in _SHARES or attribute.endswith("_soc")) and value > 1:
        yield Caution(f"{attribute} is a share from 0 to 1, and never {value:g}. Did you mean {value / 100:g}?")
    elif attribute.endswith("_pu") and value > 2:
        meant = f" Did you mean {value / 100:g}?" if 50 <= value <= 150 else ""
        yield Caution(f"{attribute} is per unit of the rated voltage, and never {value:g}.{meant}")
    elif attribute == "loading_percent" and 0 < value <= 1.5:
        yield Caution(f"{attribute} is in percent, so {value:g} is next to no load. Did you mean {value * 100:g}?")
