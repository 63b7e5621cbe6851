"""A scenario as a Gymnasium or PettingZoo environment, in which learners take the seats of agents."""

from collections.abc import Callable, Mapping, Sequence
from datetime import date
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any, TypeAlias

from cosim.errors import InputError, hint
from cosim.gym.actions import Act, Actions, names_in
from cosim.gym.observations import Observe
from cosim.scenario.loader import Source

if TYPE_CHECKING:
    from cosim.gym.env import SeatEnv
    from cosim.gym.parallel_env import SeatsEnv

Reward: TypeAlias = Callable[[Mapping[str, float]], float]


def make_env(
    scenario: Source,
    agent: str | None = None,
    *,
    actions: Actions | None = None,
    observations: Sequence[str] | Observe | None = None,
    horizon: str | None = None,
    reward: Reward | None = None,
    act: Act | None = None,
    overrides: Mapping[str, Any] | None = None,
    start_days: tuple[str | date, str | date] | None = None,
    normalise: bool = False,
    truncate: bool = False,
) -> "SeatEnv":
    """An environment whose episode is one run, with the learner in the seat of `agent`.

    `actions` names setpoints such as `store.p_kw`, with or without the range that -1 to 1 stands for. `observations`
    names measurements and series such as `store.soc`, or is a function of the agent's `Observation`. A series is seen
    `horizon` ahead. `reward` is a function of the step's KPIs and measurements; the default is the negative of its
    realised cost. `act(values, seen)` stands for `Agent.control`, for a learner that does more than set devices.

    Each episode starts on a day drawn between the two `start_days`. `normalise` divides observations by their ratings.
    With `truncate`, an episode ends as `truncated`, not as `terminated`.
    """
    _need("gymnasium")
    from cosim.gym.env import SeatEnv
    from cosim.gym.env_agent import Choices

    choices = Choices(actions, observations, horizon, reward, act, normalise)
    return SeatEnv(scenario, agent, choices, overrides, start_days, truncate)


def make_parallel_env(
    scenario: Source,
    agents: Sequence[str],
    *,
    actions: Actions | Mapping[str, Actions] | None = None,
    observations: Sequence[str] | Observe | Mapping[str, Sequence[str] | Observe] | None = None,
    horizon: str | Mapping[str, str] | None = None,
    reward: Reward | Mapping[str, Reward] | None = None,
    act: Act | Mapping[str, Act] | None = None,
    overrides: Mapping[str, Any] | None = None,
    start_days: tuple[str | date, str | date] | None = None,
    normalise: bool = False,
    truncate: bool = False,
) -> "SeatsEnv":
    """A PettingZoo parallel environment, with a learner in the seat of each of `agents`.

    The arguments are those of `make_env`. Each from `actions` to `act` holds for all seats, or is a dict by seat, in
    which a seat that is left out gets the default.
    """
    _need("pettingzoo")
    from cosim.gym.env_agent import Choices
    from cosim.gym.parallel_env import SeatsEnv
    from cosim.gym.task import EnvTask

    seats = names_in(agents)
    if not seats or len(set(seats)) < len(seats):
        raise InputError(f"agents: it is {seats}; name each learner's seat once")
    given = {"actions": actions, "observations": observations, "horizon": horizon, "reward": reward, "act": act}
    by_seat = {argument: _by_seat(argument, value, seats) for argument, value in given.items()}
    choices = {s: Choices(**{key: each.get(s) for key, each in by_seat.items()}, normalise=normalise) for s in seats}
    return SeatsEnv(EnvTask(scenario, choices, overrides, start_days, truncate))


def _by_seat(argument: str, value: Any, seats: Sequence[str]) -> Mapping[str, Any]:
    """`actions` may also be one dict of ranges for all seats."""
    if not isinstance(value, Mapping) or (argument == "actions" and value.keys().isdisjoint(seats)):
        return dict.fromkeys(seats, value)
    for name in value:
        if name not in seats:
            raise InputError(f"{argument}: {name!r} is not among the learners' seats.{hint(name, seats)}")
    return value


def _need(extra: str) -> None:
    if find_spec(extra) is None:
        raise InputError(f'this environment needs the `{extra}` extra: pip install ".[{extra}]"')
