"""The folder of a run. It replaces only files that a run wrote, and a complete result only by a complete one."""

import os
import sys
import weakref
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from pathlib import Path

from cosim.errors import InputError
from cosim.results.signals import uninterrupted
from cosim.results.summary import Summary, read_summary

SUMMARY, REPORT, SCENARIO = "summary.json", "report.html", "scenario.as-run.yaml"
CHECKPOINT = "checkpoint.cosim"


def part_path(folder: Path, run: str, table: str, number: int) -> Path:
    """The run's id is in the name, so that two results can lie side by side until the summary switches over."""
    return folder / "tables" / table / f"{run}-{number:06d}.parquet"


class Folder:
    """A run writes to `path`. That is `out`, or `out/partial` for as long as `out` holds an earlier result."""

    def __init__(self, out: Path) -> None:
        self._out, self._written = out, list[Path]()
        try:
            with ExitStack() as on_failure:
                out.mkdir(parents=True, exist_ok=True)
                self.release = on_failure.callback(weakref.finalize(self, _lock(out)))
                """Let another run use the folder."""
                self._earlier = _claim(out)
                self.path = out / "partial" if self._earlier and self._earlier.status == "complete" else out
                self._abandoned = self._earlier if self.path == out else _claim(self.path)
                self.path.mkdir(parents=True, exist_ok=True)
                if not os.access(self.path, os.W_OK):
                    raise PermissionError(13, "Permission denied")
                on_failure.pop_all()
        except OSError as error:
            raise InputError(f"{out}: results cannot be written there: {error.strerror}") from error

    def write(self, path: Path, writer: Callable[[Path], object]) -> None:
        """A file is there whole or not at all."""
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_name(f".{path.name}.draft")
        try:
            writer(draft)
            draft.replace(path)
            self._written += [path] * (path.suffix == ".parquet")
        finally:
            draft.unlink(missing_ok=True)

    def holds(self, path: Path) -> bool:
        """Whether `path` is this folder."""
        return path.resolve() in (self._out.resolve(), self.path.resolve())

    def make_durable(self) -> None:
        """Wait until the rows that were written are on the disk, so that a checkpoint outlasts a power cut."""
        while self._written:
            with suppress(FileNotFoundError), self._written.pop().open("rb+") as file:
                os.fsync(file.fileno())

    def remove_unlisted(self, summary: Summary) -> None:
        """Remove the parts of this run that the summary does not list: those from after the checkpoint it resumes."""
        counts = {entry.id: entry.parts for entry in summary.tables} | {p.id: len(p.firsts_s) for p in summary.plans}
        listed = {part_path(self.path, summary.run, name, n) for name, count in counts.items() for n in range(count)}
        for part in set(_parts(self.path, summary.run)) - listed:
            part.unlink()

    def write_text(self, name: str, text: str) -> None:
        self.write(self.path / name, lambda draft: draft.write_text(text, encoding="utf-8"))

    def write_summary(self, summary: Summary) -> None:
        """A partial result that was here stays readable until this replaces its summary."""
        self.write_text(SUMMARY, summary.model_dump_json(indent=1))
        if self._abandoned and self._abandoned.run != summary.run:
            _remove_tables(self.path, self._abandoned.run)
            (self.path / REPORT).unlink(missing_ok=True)
            self._abandoned = None

    @uninterrupted()
    def commit(self, run: str) -> None:
        """Put a complete run in the place of the earlier one. Moving the summary is the switch."""
        for folder in (self.path, self._out):
            (folder / CHECKPOINT).unlink(missing_ok=True)
        if self.path == self._out or self._earlier is None:
            return
        files = [*_parts(self.path, run), *(self.path / name for name in (SCENARIO, REPORT, SUMMARY))]
        moves = {file: self._out / file.relative_to(self.path) for file in files}
        # A new folder needs room on the disk, so all are made before anything moves.
        for target in moves.values():
            target.parent.mkdir(parents=True, exist_ok=True)
        for file, target in moves.items():
            file.replace(target)
        _remove_tables(self._out, self._earlier.run)
        _remove_tables(self.path, run)
        with suppress(OSError):
            self.path.rmdir()
        self.path = self._out


def _lock(folder: Path) -> Callable[[], None]:
    """Gives the way to unlock it. The system does that too when the process ends, so no stale lock is ever left."""
    if sys.platform == "win32":
        return lambda: None
    import fcntl

    handle = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        os.close(handle)
        raise InputError(f"{folder}: another run is writing here. Wait for it, or choose another folder") from None
    except OSError:
        pass  # a network drive may have no locks

    def unlock() -> None:
        with suppress(OSError):
            fcntl.flock(handle, fcntl.LOCK_UN)  # a forked process would keep it otherwise
        os.close(handle)

    return unlock


def _claim(folder: Path) -> Summary | None:
    """The result that is there already. A file that we would replace, and did not write, stops the run."""
    present = [folder / name for name in (SUMMARY, REPORT, SCENARIO) if (folder / name).exists()]
    if not present:
        return None
    try:
        return read_summary(folder)
    except InputError as error:
        cause = f"\n{error}" if present[0].name == SUMMARY else ""
        raise InputError(
            f"{present[0]}: the run would replace this file, which no run is known to have written. "
            f"Move it, or choose another folder for the results{cause}"
        ) from error


def _parts(folder: Path, run: str) -> Iterator[Path]:
    return iter(sorted(folder.glob(f"tables/*/*{run}-*.parquet*")))


def _remove_tables(folder: Path, run: str) -> None:
    for part in _parts(folder, run):
        part.unlink()
    for emptied in [*folder.glob("tables/*"), folder / "tables"]:
        with suppress(OSError):
            emptied.rmdir()
