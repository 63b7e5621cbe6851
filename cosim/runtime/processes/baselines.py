"""Running a baseline in another process while this one is busy, for its summary alone."""

import json
import pickle
import sys
import tempfile
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

from cosim.loading.packing import pack
from cosim.results.summary import Summary
from cosim.runtime.processes.children import Child
from cosim.runtime.recording import summary_of
from cosim.scenario.scenario import Scenario

_PROGRAM = (
    "import json, sys; sys.path[:], folder = json.load(sys.stdin); "
    "from cosim.runtime.processes.baselines import work; work(folder)"
)
_LOOK_S = 0.1


class BaselineProcess:
    """One process, which runs its scenarios in turn. `cleanup` ends it.

    It only saves time. A run that it cannot do is left to the caller, who then also meets any error at first hand.
    """

    def __init__(self, scenarios: Sequence[Scenario], cleanup: ExitStack) -> None:
        self._folder = Path(cleanup.enter_context(tempfile.TemporaryDirectory(prefix="cosim-")))
        self._child = None
        try:
            (self._folder / "scenarios").write_bytes(pack(list(scenarios)))
        except Exception:  # a user's class may hold anything
            return
        secret = json.dumps([list(map(str, sys.path)), str(self._folder)]).encode()
        self._child = Child([sys.executable, "-P", "-c", _PROGRAM], secret=secret)
        cleanup.callback(self._child.kill)

    def summary(self, number: int) -> Summary | None:
        """Wait for the scenario of this number. None if the process has ended without it."""
        path = self._folder / str(number)
        while self._child and not path.exists() and not self._child.ending(_LOOK_S):
            pass
        return pickle.loads(path.read_bytes()) if path.exists() else None


def work(folder: str) -> None:
    try:
        for number, scenario in enumerate(pickle.loads(Path(folder, "scenarios").read_bytes())):
            draft = Path(folder, "draft")
            draft.write_bytes(pickle.dumps(summary_of(scenario)))
            draft.replace(Path(folder, str(number)))
    except Exception:
        sys.exit(1)
