"""A Python environment of a simulator's own, for packages that cannot be installed beside ours."""

import hashlib
import os
import subprocess
from pathlib import Path

from cosim.errors import RunError


class Environment:
    """It lies in the user's cache, and is shared by all scenarios with the same requirements."""

    def __init__(self, requirements: Path) -> None:
        self._requirements = requirements
        name = hashlib.sha256(requirements.read_bytes()).hexdigest()[:16]
        cache = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
        self.folder = Path(cache, "microgrid-cosim", "environments", name).absolute()
        self.python = self.folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")

    @property
    def is_ready(self) -> bool:
        """An installation that was cut short has left no mark."""
        return (self.folder / "ready").exists() and self.python.exists()

    def set_up(self, python: str) -> None:
        """`python` is the interpreter to make it with."""
        install: list[object] = [
            self.python,
            "-m",
            "pip",
            "install",
            "--quiet",
            "--disable-pip-version-check",
            "-r",
            self._requirements,
        ]
        for command in ([python, "-m", "venv", "--clear", self.folder], install):
            if status := subprocess.run(list(map(str, command)), cwd=self._requirements.parent).returncode:
                raise RunError(f"{self._requirements}: it could not be installed; the step ended with status {status}")
        (self.folder / "ready").touch()
