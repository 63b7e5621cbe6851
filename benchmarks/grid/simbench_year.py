"""The peak memory of `cosim run` for a year of a SimBench grid `as_devices`, with its loading, results and report."""

import json
import os
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

CODE, MOST_GB = "1-MV-rural--2-sw", 2


@dataclass(frozen=True)
class Memory:
    used_gb: float
    cpu_s: float

    @property
    def ratio(self) -> float:
        return MOST_GB / self.used_gb

    def __str__(self) -> str:
        verdict = "met" if self.ratio >= 1 else "MISSED"
        return f"simbench_year: {CODE}\n  {self.used_gb:.3g} GB, {self.cpu_s:.0f} s: target {MOST_GB} GB {verdict}"


def measure() -> Memory:
    span = {"start": "2016-01-01", "duration": "366d", "step": "15min", "zone": "Europe/Berlin"}
    with tempfile.TemporaryDirectory() as folder:
        scenario = {"time": span, "grid": {"network": {"simbench": CODE}, "as_devices": True}}
        Path(folder, "year.yaml").write_text(json.dumps(scenario), encoding="utf-8")
        child = subprocess.Popen(
            [sys.executable, "-m", "cosim", "run", "year.yaml"], cwd=folder, stdout=subprocess.DEVNULL
        )
        _, status, usage = os.wait4(child.pid, 0)
    assert status == 0
    return Memory(usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9, usage.ru_utime + usage.ru_stime)


if __name__ == "__main__":
    print(measure())
