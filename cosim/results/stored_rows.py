"""The rows and plans that a run has recorded: finding them in its folder, and handing them to another run."""

import os
import shutil
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from cosim.clock import Clock
from cosim.results.folder import Folder, part_path
from cosim.results.journal import JournalTable
from cosim.results.plans import KeptPlans, read_plans, write_plans
from cosim.results.records import Recorded, read_part, write_part
from cosim.results.summary import Summary

Rows = tuple[list[Recorded], dict[str, KeptPlans]]
"""The tables, and each agent's plans."""


def stored_rows(folder: Path, summary: Summary) -> Rows:
    """Those that the summary lists, as the paths of their files."""
    tables, plans = [], {}
    for entry in summary.tables:
        table = JournalTable(entry.id, entry.names, entry.step_s, entry.role, entry.kind, entry.states)
        files = [part_path(folder, summary.run, entry.id, number) for number in range(entry.parts)]
        tables.append(Recorded(table, entry.attributes, entry.rows, list(files)))
    for kept in summary.plans:
        files = [part_path(folder, summary.run, kept.id, number) for number in range(len(kept.firsts_s))]
        plans[kept.agent] = KeptPlans(kept.id, kept.count, kept.firsts_s, list(files))
    return tables, plans


def check_rows(tables: Sequence[Recorded], plans: Mapping[str, KeptPlans], clock: Clock) -> None:
    """Raises `InputError` if a file is gone or damaged."""
    for recorded in tables:
        for _ in recorded.chunks(clock, recorded.attributes):
            pass
    for kept in plans.values():
        for _ in kept.each(clock):
            pass


def copied_rows(
    tables: Sequence[Recorded], plans: Mapping[str, KeptPlans], clock: Clock, folder: Folder | None, run: str
) -> Rows:
    """The same rows for another run: as files of that `run` in its folder, or without one in memory."""

    def parts(owner: str, held: Sequence[Any], read: Callable[[Path], Any], write: Callable[..., None]) -> list[Any]:
        if folder is None:
            return [read(part) if isinstance(part, Path) else part for part in held]
        paths = [part_path(folder.path, run, owner, number) for number in range(len(held))]
        for path, part in zip(paths, held, strict=True):
            if not isinstance(part, Path):
                folder.write(path, partial(lambda part, draft: write(draft, part), part))
            elif part.resolve() != path.resolve():
                folder.write(path, partial(_link, part))
        return paths

    own_tables, own_plans = [], {}
    for each in tables:
        read = partial(read_part, clock=clock, width=len(each.table.names), attributes=each.attributes)
        write = partial(write_part, clock=clock, names=each.table.names)
        own_tables.append(replace(each, parts=parts(each.table.id, each.parts, read, write)))
    for agent, kept in plans.items():
        held = parts(kept.id, kept.parts, partial(read_plans, clock=clock), partial(write_plans, clock=clock))
        own_plans[agent] = replace(kept, firsts=list(kept.firsts), parts=held)
    return own_tables, own_plans


def _link(source: Path, target: Path) -> None:
    """A part is never changed, so two folders can share its file."""
    try:
        os.link(source, target)
    except OSError:
        shutil.copyfile(source, target)
