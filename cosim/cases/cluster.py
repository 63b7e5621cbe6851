"""Running cases on a Dask cluster, whose workers need not see the scenario's folder."""

import logging
import os
import tempfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from cosim.cases.case import Case, OnDone, Outcome, outcome_of
from cosim.cases.inputs import Inputs
from cosim.errors import InputError, RunError, explain
from cosim.files.relocation import ROOT_VARIABLE, inside
from cosim.parallel import WorkerPool
from cosim.version import __version__

_CONNECT_S = 10


def run_on_cluster(cases: Sequence[Case], inputs: Sequence[Inputs], on_done: OnDone, address: str) -> None:
    try:
        import distributed
    except ImportError as error:
        raise InputError('--scheduler needs Dask: pip install ".[dask]"') from error
    try:
        client = distributed.Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"--scheduler {address}: no Dask scheduler can be reached there: {error}") from error
    # Dask logs a lost connection with tracebacks; the error below tells of it.
    with distributed.utils.silence_logging_cmgr(logging.CRITICAL), client:
        sent: dict[Path, Any] = {}
        futures = {}
        for position, (case, needs) in enumerate(zip(cases, inputs, strict=True)):
            scenario = Path(str(case.scenario)).resolve()
            for path in {scenario, *needs.files} - sent.keys():
                # A task of its own, so that the file crosses the network once, and outlives a worker.
                sent[path] = client.submit(bytes, path.read_bytes())
            files = {inside(path): sent[path] for path in (scenario, *needs.files)}
            absolute = {key: inside(path) + rest for key, (path, rest) in needs.absolute.items()}
            task = _Task(replace(case, scenario=inside(scenario)), absolute)
            futures[client.submit(task.run, files, pure=False)] = position
        for future in distributed.as_completed(futures, loop=client.loop):
            if future.cancelled():
                raise RunError(f"--scheduler {address}: the connection was lost, or the cases were cancelled there")
            fault = future.exception()
            outcome = future.result() if fault is None else Outcome(error=f"its Dask worker failed: {explain(fault)}")
            on_done(futures[future], outcome)


class _Task:
    """A case whose paths are relative to a root, under which a worker lays out the files as they lie here."""

    def __init__(self, case: Case, absolute: dict[str, str]) -> None:
        self.case, self.absolute, self.version = case, absolute, __version__

    def run(self, files: dict[str, bytes]) -> Outcome:
        if self.version != __version__:
            return Outcome(error=f"the Dask worker has microgrid-cosim {__version__}, and not {self.version}")
        # A process for each case: a worker's threads would share one core, and the modules of earlier sweeps.
        with tempfile.TemporaryDirectory(prefix="cosim-") as scratch, WorkerPool(1) as pool:
            root = Path(scratch).resolve()
            for name, content in files.items():
                (root / name).parent.mkdir(parents=True, exist_ok=True)
                (root / name).write_bytes(content)
            moved = {key: str(root / value) for key, value in self.absolute.items()}
            kept = {key: value for key, value in self.case.overrides.items() if key not in moved}
            case = replace(self.case, scenario=str(root / str(self.case.scenario)), overrides=kept | moved)
            outcome = outcome_of(pool.submit(_run_under, root, case))
        warnings = [warning.replace(str(root), "") for warning in outcome.warnings]
        return Outcome(outcome.kpis, warnings, outcome.error and outcome.error.replace(str(root), ""))


def _run_under(root: Path, case: Case) -> Outcome:
    os.environ[ROOT_VARIABLE] = str(root)
    return case.run()
