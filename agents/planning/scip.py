"""SCIP, set up and run as every planner does."""

import signal
import threading
from typing import Any


def new_model() -> Any:
    import pyscipopt  # late, so that checking a scenario loads no solver

    scip = pyscipopt.Model()
    scip.hideOutput()
    scip.setPresolve(pyscipopt.SCIP_PARAMSETTING.FAST)
    scip.setHeuristics(pyscipopt.SCIP_PARAMSETTING.FAST)
    scip.setSeparating(pyscipopt.SCIP_PARAMSETTING.FAST)
    return scip


def optimize(scip: Any) -> None:
    """SCIP catches Ctrl-C itself, since Python's own handler would wait for the end of the solve."""
    is_ours = threading.current_thread() is threading.main_thread() and callable(signal.getsignal(signal.SIGINT))
    scip.setParam("misc/catchctrlc", is_ours)
    scip.optimize()
    if scip.getStatus() == "userinterrupt":
        raise KeyboardInterrupt
