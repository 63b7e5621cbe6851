"""`checkpoint.cosim`: the state of a run as one file, beside its rows. `docs/saving.md` describes the format."""

import hashlib
import json
import os
import pickle
import secrets
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from datetime import date
from functools import cache, cached_property, partial
from pathlib import Path
from typing import Any, NamedTuple

from cosim.errors import InputError, explain, listing
from cosim.loading.packing import pack
from cosim.results.folder import CHECKPOINT, SCENARIO, Folder
from cosim.results.plans import KeptPlans
from cosim.results.records import Recorded
from cosim.results.signals import uninterrupted
from cosim.results.stored_rows import check_rows, copied_rows, stored_rows
from cosim.results.summary import WRITER, Summary
from cosim.runtime.state import WorldState
from cosim.saving.plain import from_plain, to_plain
from cosim.saving.saver import Saved
from cosim.scenario.data import as_yaml, changed_keys, is_opaque, with_absolute_paths, writable
from cosim.scenario.loader import reload
from cosim.scenario.scenario import Scenario
from cosim.version import __version__

FORMAT = 1
_INDEX = "checkpoint.json"


class RunState(NamedTuple):
    """All that a run needs to go on."""

    world: WorldState
    totals: Saved
    """The recorder's: the sums of the KPIs, the bills and the warnings."""
    summary: Summary
    tables: list[Recorded]
    plans: dict[str, KeptPlans]
    global_random: Any = None
    """The state of the modules `random` and `numpy.random`, if the run has drawn from them."""
    warnings: tuple[str, ...] = ()
    """What was lost on the way here."""


class CheckpointWriter:
    """Writes the checkpoints of one scenario. Its files count as they are when this is made."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._files = scenario, _digests(scenario)

    def write(self, folder: Folder, state: RunState) -> None:
        """The rows of `state` must be in the folder. An earlier checkpoint stays until this one is whole."""
        world, scenario = state.world, self._scenario
        parts = {"totals": state.totals, **world.parts}
        index = {
            "format": FORMAT,
            "written_by": WRITER,
            "version": __version__,
            "code": _digest_of_code(),
            "time": scenario.clock.text(world.time),
            "time_s": world.time,
            "name": scenario.name,
            "folder": str(scenario.folder),
            "files": self._files,
            "warnings": list(scenario.warnings),
            "due_s": world.due,
            "commands": to_plain(dict(world.commands), lambda _: None, _no_other),
            "global_random": to_plain(state.global_random, lambda _: None, _no_other),
            "parts": {name: {"lost": saved.lost} for name, saved in parts.items()},
        }
        files = {_INDEX: json.dumps(index, indent=1).encode(), "summary.json": state.summary.model_dump_json().encode()}
        files |= self._scenario_files | {"messages.pickle": world.messages}
        for name, saved in parts.items():
            files |= {f"state/{name}.json": json.dumps(saved.plain).encode(), f"state/{name}.pickle": saved.pickled}
        folder.make_durable()
        folder.write(folder.path / CHECKPOINT, partial(_write_zip, files=files))

    def write_apart(self, path: Path, state: RunState) -> None:
        """Write it to a folder of its own, with a copy of the rows. That is then the result of a partial run."""
        folder, summary = Folder(path), state.summary.model_copy(update={"run": secrets.token_hex(4)})
        try:
            with uninterrupted():
                try:
                    copied_rows(state.tables, state.plans, summary.clock, folder, summary.run)
                    self.write(folder, state._replace(summary=summary))
                except BaseException:
                    folder.remove_unlisted(summary.model_copy(update={"tables": [], "plans": []}))
                    raise
                folder.write_summary(summary)
                folder.write_text(SCENARIO, as_yaml(self._scenario.as_run))
        finally:
            folder.release()

    @cached_property
    def _scenario_files(self) -> dict[str, bytes]:
        as_run = self._scenario.as_run
        try:
            pickled = b"" if _is_plain(as_run) else pack(dict(as_run))
        except Exception as error:
            raise InputError(f"the scenario cannot be saved: {explain(error)}") from error
        return {"scenario.json": json.dumps(writable(as_run)).encode(), "scenario.pickle": pickled}


class Checkpoint:
    """A checkpoint that has been read. Raises `InputError` if there is none in the folder, or it is damaged."""

    def __init__(self, folder: Path) -> None:
        self.path = folder / CHECKPOINT
        with self._reading(), zipfile.ZipFile(self.path) as archive:
            self._files = {name: archive.read(name) for name in archive.namelist()}
            self._index = json.loads(self._files[_INDEX])
            if (found := self._index["format"]) != FORMAT:
                raise InputError(f"{self.path}: it has format {found}, and this version reads format {FORMAT}; upgrade")
            self._as_run = json.loads(self._files["scenario.json"])

    @staticmethod
    def at(path: Path) -> "Checkpoint":
        """The one that is this file, or that a run or `save` has left in this folder."""
        for folder in (path / "partial", path.parent if path.name == CHECKPOINT else path):
            if (folder / CHECKPOINT).exists():
                return Checkpoint(folder.absolute())
        raise InputError(f"{path}: there is no checkpoint here. A run removes its own when it reaches its end")

    def scenario(self) -> Scenario:
        """The one that was saved. The files that it names are read again."""
        with self._reading():
            pickled = self._files.get("scenario.pickle")
            data, folder = pickle.loads(pickled) if pickled else self._as_run, Path(self._index["folder"])
            return replace(reload(data, folder, self._index["name"]), warnings=self._index["warnings"])

    def state(self, scenario: Scenario) -> RunState:
        """Raises `InputError` if `scenario` or its data is not what was saved. Changed code only gets a warning."""
        with self._reading():
            warnings, index = self._compare(scenario), self._index
            parts = {
                name: Saved(
                    json.loads(self._files[f"state/{name}.json"]),
                    self._files.get(f"state/{name}.pickle", b""),
                    [(component, attribute) for component, attribute in entry["lost"]],
                )
                for name, entry in index["parts"].items()
            }
            totals, messages = parts.pop("totals"), self._files.get("messages.pickle", b"")
            commands, streams = (from_plain(index[key], _no_other, _no_other) for key in ("commands", "global_random"))
            world = WorldState(int(index["time_s"]), dict(index["due_s"]), parts, messages, commands)
            if index["code"] != _digest_of_code() and scenario.agents:
                world = world.without_agents()
                warnings.append(f"another release ({index['version']}) has saved it, so the agents start afresh")
            summary = Summary.model_validate_json(self._files["summary.json"])
        tables, plans = stored_rows(self.path.parent, summary)
        check_rows(tables, plans, summary.clock)
        return RunState(world, totals, summary, tables, plans, streams, tuple(warnings))

    def _compare(self, scenario: Scenario) -> list[str]:
        old_folder, new_folder = self._index["folder"], str(scenario.folder)
        before = _moved(with_absolute_paths(self._as_run, scenario.files), old_folder, new_folder)
        after = json.loads(json.dumps(writable(scenario.as_run)))
        changed = [key for key in changed_keys(before, after) if key not in ("fast", "description")]
        saved = _moved(self._index["files"], old_folder, new_folder)
        edited = [file for file, digest in _digests(scenario).items() if saved.get(file, digest) != digest]
        own = _files_of_own_classes(scenario)
        if changed := changed or [file for file in edited if file not in own]:
            raise InputError(
                f"{self.path}: the scenario has changed since this checkpoint was saved: {listing(changed, 5)}. "
                "Undo that to go on from there, or run it from the start"
            )
        return [f"{file} has changed since it was saved" for file in edited if file.endswith(".py")]

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except Exception as error:
            raise InputError(f"{self.path}: this checkpoint is damaged, or is none: {explain(error)}") from error


def _write_zip(path: Path, files: Mapping[str, bytes]) -> None:
    with path.open("wb") as file:
        with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            for name, content in files.items():
                if content:
                    archive.writestr(name, content)
        file.flush()
        os.fsync(file.fileno())


def _no_other(value: object) -> Any:
    raise ValueError(f"{value!r:.60} is no plain data")


def _is_plain(value: object) -> bool:
    if isinstance(value, dict | list) and not is_opaque(value):
        return all(map(_is_plain, value.values() if isinstance(value, dict) else value))
    return value is None or isinstance(value, str | int | float | date | Path)


def _moved(value: Any, old: str, new: str) -> Any:
    """With the paths in one folder changed to another."""
    if isinstance(value, dict):
        return {_moved(key, old, new): _moved(item, old, new) for key, item in value.items()}
    if isinstance(value, list):
        return [_moved(item, old, new) for item in value]
    return new + value.removeprefix(old) if isinstance(value, str) and value.startswith(old + os.sep) else value


def _digests(scenario: Scenario) -> dict[str, str]:
    digests = {}
    for path in filter(Path.is_file, scenario.files.values()):
        with path.open("rb") as file:
            digests[str(path)] = hashlib.file_digest(file, "sha256").hexdigest()
    return digests


def _files_of_own_classes(scenario: Scenario) -> set[str]:
    """A user's code, and the files that it is given, which it may write to."""
    owners = [*(fleet[0].model for fleet in scenario.fleets), *(entry.agent for entry in scenario.agents.values())]
    owners += [device.model for fleet in scenario.fleets if ":" in fleet[0].kind for device in fleet]
    users = (owner for owner in owners if type(owner).__module__.partition(".")[0] not in ("models", "agents"))
    given = {str(value) for owner in users for _, value in owner if isinstance(value, Path)}
    return given | {str(path) for path in scenario.files.values() if path.suffix == ".py"}


@cache
def _digest_of_code() -> int:
    """The agents' pickles hold our own classes, so only the code that wrote them can rely on them."""
    root, digest = Path(__file__).parents[2], 0
    for path in sorted(path for package in ("agents", "cosim", "models") for path in (root / package).rglob("*.py")):
        digest = zlib.crc32(path.read_bytes().replace(b"\r\n", b"\n"), digest)
    return digest
