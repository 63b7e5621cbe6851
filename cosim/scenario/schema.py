"""The sections of a scenario that belong to no kind."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, ValidationInfo, field_validator, model_validator

from cosim.clock import Clock, parse_time, parse_zone
from cosim.grid import Phase, PowerLimit
from cosim.parameters import Duration, Magnitude, Moment, Name, Parameters, Positive, Share, Step
from cosim.scenario.wakes import WakeOn

FORMAT = 1
MOST_STEPS = 100_000_000
MOST_DEVICES = 1_000_000

Copies = Annotated[int, Field(ge=0, le=MOST_DEVICES, strict=True)]


class Time(Parameters):
    """The span of the run."""

    zone: str = "UTC"
    """The zone of every time without an offset, such as `Europe/Berlin`."""
    start: Any = Field(json_schema_extra={"type": "string", "title": "time"})
    """When the run begins: `2024-06-01` or `2024-06-01 18:00`."""
    duration: Step | None = None
    """How long it lasts. `1d` is 24 h, also when the clocks change."""
    end: Any = Field(None, json_schema_extra={"type": "string", "title": "time"})
    """When it ends, in place of `duration`."""
    step: Step
    """The step of every component that has none of its own."""

    @field_validator("zone")
    @classmethod
    def _is_zone(cls, name: str) -> str:
        return parse_zone(name).key

    @field_validator("start", "end")
    @classmethod
    def _is_time(cls, value: object, info: ValidationInfo) -> object:
        if value is None and info.field_name == "end":
            return None
        return parse_time(value, parse_zone(info.data.get("zone", "UTC")))

    @model_validator(mode="after")
    def _has_one_end(self) -> Self:
        if (self.duration is None) == (self.end is None):
            raise ValueError("needs either `duration` or `end`")
        if self.end is not None and self.end <= self.start:
            raise ValueError("has an `end` that is not after its `start`")
        if self.duration and self.start.year + self.duration / (365 * 86400) > 2250:
            raise ValueError("reaches past the year 2250")
        return self

    def clock(self) -> Clock:
        duration = self.duration or round((self.end - self.start).total_seconds())
        return Clock(self.start, duration, self.step, parse_zone(self.zone))


class Sensors(Parameters):
    """What agents can measure."""

    foresight: bool = True
    """Agents see the demand and weather of the step that begins. With `false` they see those of the last step."""
    noise: dict[str, Magnitude] = {}
    """The standard deviation of a seeded normal error on each measurement of that name: `{soc: 0.02}`."""

    @field_validator("noise")
    @classmethod
    def _names_a_measurement(cls, noise: dict[str, float]) -> dict[str, float]:
        if dotted := next((name for name in noise if "." in name), None):
            raise ValueError(f"has {dotted!r}; noise goes by the measurement alone, as `{dotted.rpartition('.')[2]}`")
        if noise.get("soc", 0) > 1:
            raise ValueError(f"has {noise['soc']:g} for `soc`, which is a share. Did you mean {noise['soc'] / 100:g}?")
        return noise


class Links(Parameters):
    """The communication between agents."""

    pairs: list[Annotated[list[Name], Field(min_length=2, max_length=2)]] | None = None
    """Who may talk, beside parents and their children: `[[a, b], [b, c]]`. Default: everyone."""
    loss: Share = 0
    """The chance that a message is lost on its way to a receiver, drawn by the seed."""
    max_rounds: int = Field(200, ge=1)
    """The most rounds of `negotiate` within one second. What is sent in the last one is lost, with a warning."""


class Placement(Parameters):
    """The keys that every device takes, beside those of its kind."""

    kind: Any = Field(json_schema_extra={"type": "string"})
    """A built-in kind, `file.py:Class` or `package.module:Class`."""
    bus: int | str | None = None
    """A bus's name or index in the network. Default: the grid connection."""
    phase: Phase | None = None
    """In three phases: one phase, between two, `delta`, or `load` for the phase of the network's own load at that bus.
    Default: spread evenly over the phases of its bus."""
    step: Step | None = None
    """Its own time step. Default: `time.step`."""
    copies: Copies | None = None
    """So many of it, called NAME_1, NAME_2 and so on. In an agent's `devices`, NAME stands for all of them."""
    circuit: Name | None = None
    """The heat circuit that it feeds or draws from. Naming one makes it."""


class BusPlacement(Placement):
    """The keys that every device in `each_load_bus` takes, beside those of its kind."""

    per_household: Annotated[float, Field(ge=0, le=MOST_DEVICES, strict=True)] | None = None
    """In place of `copies`: so many for each of the bus's households, rounded. 0.3 gives one to three in ten."""

    @model_validator(mode="after")
    def _is_placed_once(self) -> Self:
        if self.bus is not None:
            raise ValueError("has a `bus`, but it stands at each load bus")
        if None not in (self.copies, self.per_household):
            raise ValueError("has both `copies` and `per_household`; keep one")
        return self


class EachLoadBus(Parameters):
    """Devices and agents that stand at every bus where the network has a load, but for the grid connection.

    The one at bus 4 is called NAME_4.
    """

    kw_per_household: Positive = 0.9
    """A bus has one household for each whole multiple of this in the network's own load there."""
    devices: Any = None
    """As the scenario's `devices`, without `bus`."""
    agents: Any = None
    """As the scenario's `agents`. They command the devices of their own bus."""
    members: Any = None
    """With `true`, each of these buses is a member, called by its index. Or a member's keys, without `devices`."""


class BusMember(Parameters):
    """The keys of every member: a customer with a meter and a bill of its own."""

    market: dict[str, Any] | None = None
    """Keys that take the place of those in the scenario's `market`."""
    max_import_kw: PowerLimit | None = None
    """Most power that it may draw, as by its fuse or contract."""
    max_export_kw: PowerLimit | None = None
    """Most power that it may feed in."""


class MemberEntry(BusMember):
    """A customer with a meter and a bill of its own."""

    devices: Annotated[list[Name], BeforeValidator(lambda v: [v] if isinstance(v, str) else v)]
    """The devices behind its meter."""


class Post(Parameters):
    """The keys that every agent takes, beside those of its kind."""

    kind: Any = Field(json_schema_extra={"type": "string"})
    """A built-in kind, `file.py:Class` or `package.module:Class`."""
    step: Step | None = None
    """Time between its decisions. Default: `time.step`."""
    devices: Annotated[list[Name] | None, BeforeValidator(lambda v: [v] if isinstance(v, str) else v)] = None
    """The devices that it commands. Those that nobody lists go to the lowest agent without this key."""
    parent: Name | None = None
    """The agent whose plan it follows."""
    wake_on: WakeOn
    """What gives it a step between its regular ones: `outage`, `message`, or `{watch, attribute, above, below}`."""


_EVENT_KEYS = {
    "grid_outage": (),
    "line_outage": ("line",),
    "device_outage": ("device",),
    "link_outage": ("agent",),
    "link_delay": ("agent", "delay"),
}


class Event(Parameters):
    """Something that fails for a while. It counts from its own time, also inside a step."""

    kind: Literal["grid_outage", "line_outage", "device_outage", "link_outage", "link_delay"]
    """What fails."""
    at: Moment
    """When it begins."""
    lasts: Step = Field(alias="for")
    """How long it lasts."""
    line: int | str | None = None
    """For `line_outage`: the line's name or index."""
    device: Name | None = None
    """For `device_outage`: the device that is cut off."""
    agent: Name | None = None
    """For `link_outage` and `link_delay`: the agent whose link it is."""
    delay: Duration | None = None
    """For `link_delay`: how much later everything reaches the agent, and leaves it."""

    @model_validator(mode="after")
    def _has_the_keys_of_its_kind(self) -> Self:
        for key in ("line", "device", "agent", "delay"):
            if (getattr(self, key) is not None) != (key in _EVENT_KEYS[self.kind]):
                verb = "needs" if key in _EVENT_KEYS[self.kind] else "takes no"
                raise ValueError(f"a {self.kind} {verb} `{key}`")
        return self

    @property
    def until(self) -> int:
        return self.at + self.lasts


class Baseline(Parameters):
    """A further run to set the KPIs beside. `baseline` takes one, or a list of them."""

    title: str = "without control"
    """What to call it."""
    set: dict[str, Any] = {"agents": None}
    """How it differs, as dotted keys and their values. An empty value removes the key."""
    published: dict[str, float] = {}
    """Relative changes of KPIs that a paper reports for this comparison, such as `{cost: -0.18}`."""


class Outline(Parameters):
    """The top level of a scenario."""

    format: int = FORMAT
    """The version of the scenario format."""
    description: str = ""
    """A line about the study, for the report."""
    seed: int = Field(0, ge=0)
    """The same scenario and seed give the same numbers."""
    fast: bool | None = None
    """Step all our own components in one simulator, with the same results. Default: only in `compare`, `sweep`,
    `survival` and the learning environments."""
    time: Any = None
    grid: Any = None
    market: Any = None
    forecast: Any = None
    sensors: Any = None
    links: Any = None
    simulators: Any = None
    devices: Any = None
    agents: Any = None
    members: Any = None
    community: Any = None
    each_load_bus: Any = None
    events: Any = None
    investment: Any = None
    sizing: Any = None
    baseline: Any = None

    @field_validator("format")
    @classmethod
    def _is_readable(cls, number: int) -> int:
        if number != FORMAT:
            raise ValueError(f"is {number}, and this version of microgrid-cosim reads format {FORMAT}")
        return number
