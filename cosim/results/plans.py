"""The plans that agents keep, in memory or as Parquet files with a row for each step of each plan."""

from bisect import bisect_right
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cosim.clock import Array, Clock
from cosim.results.records import reading_part

_TIMES = ("planned", "time", "end")


class KeptPlan(NamedTuple):
    made: int
    """When it came into force. This and `edges` are in seconds from the start of the run."""
    edges: Array
    columns: Mapping[str, Array]
    """A value for each step, by names such as `store.p_kw`."""


@dataclass
class KeptPlans:
    """Those of one agent, in the order of their making."""

    id: str
    count: int = 0
    firsts: list[int] = field(default_factory=list)
    """When the first plan of each part was made."""
    parts: list[Sequence[KeptPlan] | Path] = field(default_factory=list)

    def add(self, plans: Sequence[KeptPlan], part: Sequence[KeptPlan] | Path) -> None:
        self.count += len(plans)
        self.firsts.append(plans[0].made)
        self.parts.append(part)

    def each(self, clock: Clock) -> Iterator[KeptPlan]:
        for part in self.parts:
            yield from read_plans(part, clock) if isinstance(part, Path) else part

    def in_force(self, time: int, clock: Clock) -> KeptPlan | None:
        """The last that was made by then, unless it has run out."""
        if not (number := bisect_right(self.firsts, time)):
            return None
        part = self.parts[number - 1]
        plans = read_plans(part, clock) if isinstance(part, Path) else part
        plan = plans[bisect_right(plans, time, key=lambda plan: plan.made) - 1]
        return plan if time < plan.edges[-1] else None


def write_plans(path: Path, plans: Sequence[KeptPlan], clock: Clock) -> None:
    """A column that a plan lacks is null there."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    steps = [len(plan.edges) - 1 for plan in plans]
    starts, ends = np.concatenate([p.edges[:-1] for p in plans]), np.concatenate([p.edges[1:] for p in plans])
    columns = {
        name: pa.array(((seconds + clock.start.timestamp()) * 1000).round().astype(np.int64), pa.timestamp("ms", "UTC"))
        for name, seconds in zip(_TIMES, (np.repeat([plan.made for plan in plans], steps), starts, ends), strict=True)
    }
    for name in dict.fromkeys(name for plan in plans for name in plan.columns):
        values = [p.columns[name] if name in p.columns else np.zeros(n) for p, n in zip(plans, steps, strict=True)]
        lacking = np.repeat([name not in plan.columns for plan in plans], steps)
        columns[name] = pa.array(np.concatenate(values), mask=lacking)
    pq.write_table(pa.table(columns), path, compression="zstd")


def read_plans(path: Path, clock: Clock) -> list[KeptPlan]:
    import pyarrow as pa
    import pyarrow.parquet as pq

    with reading_part(path), pq.ParquetFile(path) as file:
        table = file.read()
        made, starts, ends = (table[n].cast(pa.int64()).to_numpy() / 1000 - clock.start.timestamp() for n in _TIMES)
    columns = {n: (table[n].to_numpy(), table[n].is_valid().to_numpy()) for n in table.column_names[len(_TIMES) :]}
    firsts = np.flatnonzero(np.diff(made, prepend=-1)).tolist()
    return [
        KeptPlan(
            int(made[first]),
            np.append(starts[first:stop], ends[stop - 1]),
            {name: values[first:stop] for name, (values, held) in columns.items() if held[first]},
        )
        for first, stop in zip(firsts, [*firsts[1:], len(made)], strict=True)
    ]
