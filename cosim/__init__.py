"""Co-simulate controllers, devices and an AC grid on mosaik, each at its own time step.

The names exported here are the public interface. They load on first use, so that `cosim --help` stays quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from cosim.errors import InputError, RunError
from cosim.version import __version__

if TYPE_CHECKING:
    from cosim.agent import Agent, Setpoints
    from cosim.backup import survival
    from cosim.gym import make_env, make_parallel_env
    from cosim.model import Model
    from cosim.next_plan import plan
    from cosim.observation import Observation
    from cosim.parameters import Duration
    from cosim.results.result import Result, load_result
    from cosim.series.forecast import Forecaster
    from cosim.series.series import Series
    from cosim.simulation import Simulation, resume, start
    from cosim.sizing import Design, size
    from cosim.study import run

_HOMES = {
    "Agent": "cosim.agent",
    "Design": "cosim.sizing",
    "Duration": "cosim.parameters",
    "Forecaster": "cosim.series.forecast",
    "Model": "cosim.model",
    "Observation": "cosim.observation",
    "Result": "cosim.results.result",
    "Series": "cosim.series.series",
    "Setpoints": "cosim.agent",
    "Simulation": "cosim.simulation",
    "load_result": "cosim.results.result",
    "make_env": "cosim.gym",
    "make_parallel_env": "cosim.gym",
    "plan": "cosim.next_plan",
    "resume": "cosim.simulation",
    "run": "cosim.study",
    "start": "cosim.simulation",
    "size": "cosim.sizing",
    "survival": "cosim.backup",
}

__all__ = [
    "Agent",
    "Design",
    "Duration",
    "Forecaster",
    "InputError",
    "Model",
    "Observation",
    "Result",
    "RunError",
    "Series",
    "Setpoints",
    "Simulation",
    "__version__",
    "load_result",
    "make_env",
    "make_parallel_env",
    "plan",
    "resume",
    "run",
    "size",
    "start",
    "survival",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'cosim' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
