"""A scenario as a Gymnasium or PettingZoo environment, in which learners replace agents."""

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
    """Make a Gymnasium environment, in which a learner replaces one agent. An episode is one run.

    Args:
        scenario: A file, the name of a shipped study, or a dict. Its `baseline` is left out.
        agent: The agent to replace. Default: the only one. Without agents, the learner commands every device.
        actions: Setpoints such as `store.p_kw`, with or without the range that -1 to 1 stands for.
            Default: `p_kw` of each device that can move.
        observations: Measurements and series such as `store.soc`, or a function of the agent's `Observation`.
        horizon: How far ahead each series is seen, such as `6h`. Default: one step.
        reward: A function of `info`, the step's KPIs and measurements. Default: `-info["cost"]`.
        act: A function `act(values, seen)` in place of `Agent.control`. It gets the scaled actions by name.
        overrides: Keys to set, as for `cosim.run`.
        start_days: The first and the last day on which an episode may start. Default: the scenario's start.
        normalise: Divide the observations by their ratings.
        truncate: End an episode as `truncated`, not as `terminated`.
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
    """Make a PettingZoo parallel environment, in which a learner replaces each of several agents.

    The other arguments are those of `make_env`. Each from `actions` to `act` holds for all learners, or is a dict by
    agent, in which one that is left out gets the default.

    Args:
        scenario: A file, the name of a shipped study, or a dict.
        agents: The agents to replace. They need the same `step`.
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
