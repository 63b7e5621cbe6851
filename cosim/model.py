"""The interface of a device."""

from collections.abc import Sequence
from typing import Any, ClassVar, Literal, Self, TypeAlias

from pydantic._internal._model_construction import ModelMetaclass

from cosim.capability import Traits
from cosim.clock import Span
from cosim.fleet import Declared, Fleet, Setting
from cosim.loading.scalar_fleet import ScalarFleet, is_live
from cosim.loading.scalar_traits import scalar_traits
from cosim.series.series import Series

Role: TypeAlias = Literal["load", "renewable", "generator", "storage", "none"]

_MARKS = {"live": bool, "forms_grid": bool, "droop_share": int | float, "droop_percent": int | float}


class _Kind(ModelMetaclass):
    """Reads marks such as `live = True`. `Model` does not declare them, so that parameters may have those names."""

    def __new__(cls, name: str, bases: tuple[type, ...], namespace: dict[str, Any], **keywords: Any) -> Any:
        annotated = namespace.get("__annotations__", {})
        marked = [key for key, kind in _MARKS.items() if isinstance(namespace.get(key), kind) and key not in annotated]
        marks = {
            key: namespace.pop(key) for key in marked if not any(key in getattr(b, "model_fields", ()) for b in bases)
        }
        kind: Any = super().__new__(cls, name, bases, namespace, **keywords)
        for key, value in marks.items():
            setattr(kind, key, value)
        if is_live(kind) or kind.role == "none":
            kind.predictable = False
        return kind


class Model(Declared, metaclass=_Kind):
    """A kind of device. Annotated attributes are its parameters; attributes that start with `_` hold its state.

    Write `step`, which runs one device. These are optional, and have no default here:

    - `power_range(hours)` gives the least and the greatest `p_kw` that it can hold for so long from its present state.
      Built-in agents then command it, and with `forms_grid = True` it shares an island's imbalance.
    - `plan(problem, device)` returns a `Schedule`, with which planners schedule it.
    - `live = True` marks a real device, and `close()` is called once however the run ends.
    """

    # A slot, so that it is no parameter.
    __slots__ = ("_now",)
    __not_saved__: ClassVar[tuple[str, ...]] = ("_now",)  # its fleet sets it before each call

    commands: ClassVar[tuple[str, ...] | None] = None
    """The attributes that a setpoint may have. With None, one that `step` never reads gives a warning."""
    role: ClassVar[Role] = "load"
    """Where its power counts in the KPIs: `load`, `renewable`, `generator`, `storage`, or `none` without power."""
    certain: ClassVar[tuple[str, ...]] = ()
    """The series parameters that are known ahead. Agents get a forecast of the others."""
    predictable: ClassVar[bool] = True
    """Whether planners may run a copy ahead. Set False if `step` has outside effects: they expect its last power."""
    recorded_states: ClassVar[tuple[str, ...]] = ()
    """The `_` attributes, named without it, to record at every stamp and at the end of the run."""

    def prepare(self) -> None:
        """Set up state from the parameters, before the first step."""

    def step(self, setpoint: dict[str, float], hours: float) -> dict[str, float]:
        """Run the device for one step.

        Args:
            setpoint: What its agent asks, such as `{"p_kw": 5}`. It is empty when nobody commands the device.
            hours: The step's length. It is shorter where an event or a switching instant splits the step.

        Returns:
            The mean `p_kw`, positive when drawn from the grid, and any other numbers to record.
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

    def declare_traits(self) -> Traits:
        """What agents, the grid and the KPIs may rely on. By default it follows from `role` and `power_range`."""
        return scalar_traits(self)

    @classmethod
    def fleet(cls, members: Sequence[Self], setting: Setting) -> Fleet[Any]:
        """What runs all devices of this kind that share a step."""
        return ScalarFleet(members, setting)
