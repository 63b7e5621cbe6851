"""The interface of a device."""

from collections.abc import Sequence
from typing import Any, ClassVar, Literal, Self, TypeAlias

from pydantic._internal._model_construction import ModelMetaclass

from cosim.clock import Span
from cosim.fleet import Fleet, Setting
from cosim.loading.scalar_fleet import ScalarFleet, is_live
from cosim.parameters import Parameters
from cosim.series.series import Series

Role: TypeAlias = Literal["load", "renewable", "generator", "storage", "none"]


class _Kind(ModelMetaclass):
    """Reads `live = True`. `Model` does not declare it, so that a kind may have a parameter of that name."""

    def __new__(cls, name: str, bases: tuple[type, ...], namespace: dict[str, Any], **keywords: Any) -> Any:
        is_marked = isinstance(namespace.get("live"), bool) and "live" not in namespace.get("__annotations__", {})
        live = namespace.pop("live") if is_marked else None
        kind: Any = super().__new__(cls, name, bases, namespace, **keywords)
        if is_marked:
            kind.live = live
        if is_live(kind) or kind.role == "none":
            kind.predictable = False
        return kind


class Model(Parameters, metaclass=_Kind):
    """A kind of device. Annotated attributes are its parameters; attributes that start with `_` hold its state.

    Write `step`, which runs one device. A kind that comes in thousands overrides `fleet` instead.
    `live = True` marks a real device, and a method `close()` is called once however the run ends.
    """

    # A slot, so that it is neither a parameter nor a part of the state.
    __slots__ = ("_now",)

    commands: ClassVar[tuple[str, ...] | None] = None
    """The attributes that a setpoint may have. None accepts any."""
    role: ClassVar[Role] = "load"
    """Where its power counts in the KPIs. `none` is for what has no power, such as the weather."""
    certain: ClassVar[tuple[str, ...]] = ()
    """The series parameters that are known ahead. Agents get a forecast of the others."""
    predictable: ClassVar[bool] = True
    """Planners may run a copy ahead to learn what its local rule will draw. Else they expect its last power."""
    recorded_states: ClassVar[tuple[str, ...]] = ()
    """The `_` attributes, named without it, to record at every stamp and at the end of the run."""

    def prepare(self) -> None:
        """Set up state from the parameters, before the first step."""

    def step(self, setpoint: dict[str, float], hours: float) -> dict[str, float]:
        """Run for `hours` and return `p_kw`, positive when drawn from the grid, and whatever else to record.

        `setpoint` is empty when nobody commands the device.
        """
        raise NotImplementedError(f"{type(self).__name__} has no method step(self, setpoint, hours)")

    @property
    def now(self) -> Span:
        """The step that is running: `now.time` is its start, and `now.mean(series)` reads a series parameter."""
        return object.__getattribute__(self, "_now")

    def series_made_of(self, parameter: str, series: Series) -> dict[str, Series]:
        """The parameters that it works out from this one, were that `series`. So a given forecast reaches them."""
        return {}

    def for_device(self, name: str) -> Self:
        """The parameters as the device or copy of this name has them. A kind whose copies differ overrides it."""
        return self

    @classmethod
    def fleet(cls, members: Sequence[Self], setting: Setting) -> Fleet[Any]:
        """What runs all devices of this kind that share a step."""
        return ScalarFleet(members, setting)
