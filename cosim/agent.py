"""The interface of a controller."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self, TypeAlias

from cosim.observation import Observation
from cosim.scenario.scenario import AgentSettings
from cosim.site import Site

Setpoints: TypeAlias = Mapping[Any, Any]
"""The setpoints of devices until the agent's next step, by device and attribute: `{"store": {"p_kw": 5}}`.

A positive `p_kw` is drawn from the grid. A list switches inside the step:
`{"pump": [{"p_kw": 100}, {"after_s": 312.5, "p_kw": 0}]}`. A `Group` as the key takes an array for each attribute.
"""


class Agent(AgentSettings):
    """A controller. Annotated attributes are its parameters; attributes that start with `_` hold its state.

    Two optional methods have no default here, so that a class may use their names for other things:

    - `negotiate(seen)` is called before `report` and `control`, in rounds within one second. What it sends is read in
      the next round, and the rounds end after one in which no agent sends.
    - `close()` is called once however the run ends.
    """

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            """pydantic's own takes several times as long to find a state, which shows in every step."""
            try:
                value = object.__getattribute__(self, "__pydantic_private__")[name]
                if not hasattr(value, "__get__"):  # a private `cached_property` is held there too
                    return value
            except (AttributeError, KeyError, TypeError):
                pass
            return super().__getattr__(name)

    def control(self, seen: Observation) -> Setpoints | None:
        """Return the setpoints for the step that begins. A device without one follows its local rule.

        Args:
            seen: The agent's measurements, forecasts and messages.
        """
        raise NotImplementedError(f"{type(self).__name__} has no method control(self, seen)")

    def report(self, seen: Observation) -> object:
        """Return a message for the parent, which finds it in `seen.from_children` in its `control` of that second.

        Args:
            seen: The agent's measurements, forecasts and messages.
        """
        return None

    def check(self, site: Site) -> Iterable[str]:
        """Yield what is wrong with this agent's place in the scenario, before the run.

        Each text becomes a line of the `InputError`, and each `cosim.errors.Caution(text)` a warning.

        Args:
            site: The agent's devices, parent and children.
        """
        return ()

    def prepare(self, site: Site) -> None:
        """Set up state, once, before the first step.

        Args:
            site: The agent's devices, parent and children.
        """

    @classmethod
    def prepare_team(cls, members: Sequence[Self], sites: Sequence[Site]) -> None:
        """Set up what the agents of one kind, step and depth share, such as arrays. It follows each one's `prepare`."""

    def kpis(self) -> Mapping[str, float]:
        """Return KPIs to add to the result, after the last step. Those of several agents are summed."""
        return {}
