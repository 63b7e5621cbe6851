"""What a planning block returns."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from agents.planning.problem import Solution, Term
from cosim.clock import Array


@dataclass(frozen=True)
class Schedule:
    """A device's part in a problem."""

    power_kw: Sequence[Term]
    """What it draws in each step."""
    setpoints: Callable[[Solution], Mapping[str, Array]] | None = None
    """From a solution to its setpoints, with NaN for its local rule. Default: `power_kw` as `p_kw`."""
    states: Mapping[str, Sequence[Term]] = field(default_factory=dict)
    """Its states at each edge of the window."""

    @staticmethod
    def fixed(power_kw: Array) -> "Schedule":
        """That of a device which is left to its local rule."""
        return Fixed(power_kw.tolist(), lambda solution: {}, known_kw=power_kw.astype(float))

    def power_in(self, solution: Solution) -> Array:
        return solution.values(self.power_kw)

    def setpoints_in(self, solution: Solution) -> Mapping[str, Array]:
        return self.setpoints(solution) if self.setpoints else {"p_kw": self.power_in(solution)}


@dataclass(frozen=True, kw_only=True)
class Fixed(Schedule):
    """Most of a site is beyond a planner's reach, so such powers are also kept as an array, which is fast to sum."""

    known_kw: Array

    def power_in(self, solution: Solution) -> Array:
        return self.known_kw
