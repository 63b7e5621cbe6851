"""A scenario as a Gymnasium environment, in which a learner takes one agent's seat."""

from collections.abc import Callable, Mapping, Sequence
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from cosim.errors import InputError
from cosim.gym.spaces import Act, Observe
from cosim.scenario.loader import Source

if TYPE_CHECKING:
    from cosim.gym.env import SeatEnv


def make_env(
    scenario: Source,
    agent: str | None = None,
    *,
    actions: Sequence[str] | Mapping[str, tuple[float, float]] | None = None,
    observations: Sequence[str] | Observe | None = None,
    horizon: str | None = None,
    reward: Callable[[Mapping[str, float]], float] | None = None,
    act: Act | None = None,
    overrides: Mapping[str, Any] | None = None,
) -> "SeatEnv":
    """An environment whose episode is one run, with the learner in the seat of `agent`.

    `actions` names setpoints such as `store.p_kw`, with or without the range that -1 to 1 stands for. `observations`
    names measurements and series such as `store.soc`, or is a function of the agent's `Observation`. A series is seen
    `horizon` ahead. `reward` is a function of the step's KPIs; the default is the negative of its realised cost.
    `act(values, seen)` takes the place of `Agent.control`, for a learner that does more than set devices.
    """
    if find_spec("gymnasium") is None:
        raise InputError('an environment needs Gymnasium: pip install ".[gymnasium]"')
    from cosim.gym.env import SeatEnv

    return SeatEnv(scenario, agent, actions, observations, horizon, reward, act, overrides)
