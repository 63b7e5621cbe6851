"""The recorded tables, in memory or as Parquet files. Both are read a chunk of steps at a time."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cosim.clock import Array, Clock
from cosim.errors import InputError
from cosim.results.journal import JournalTable


class Chunk(NamedTuple):
    times: NDArray[np.int64]
    """Seconds from the start of the run."""
    columns: dict[str, Array]
    """A row for each time, and a column for each of the table's names."""


@dataclass
class Recorded:
    """A table and what it holds so far."""

    table: JournalTable
    attributes: list[str] = field(default_factory=list)
    rows: int = 0
    parts: list[Chunk | Path] = field(default_factory=list)

    def chunks(self, clock: Clock, attributes: Sequence[str]) -> Iterator[Chunk]:
        """An attribute that was not recorded in a chunk is NaN there."""
        width = len(self.table.names)
        for part in self.parts:
            times, columns = part if isinstance(part, Chunk) else read_part(part, clock, width, attributes)
            absent = np.broadcast_to(np.nan, (len(times), width))
            yield Chunk(times, {attribute: columns.get(attribute, absent) for attribute in attributes})


def _column(attribute: str) -> str:
    """An attribute's column in a file, where `time` and `name` are taken."""
    return attribute + "_" if attribute.rstrip("_") in ("time", "name") else attribute


def write_part(path: Path, chunk: Chunk, clock: Clock, names: Sequence[str]) -> None:
    """One row for each time and name, in that order."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    stamps = np.repeat(chunk.times + int(clock.start.timestamp()), len(names)) * 1000
    positions = np.tile(np.arange(len(names), dtype=np.int32), len(chunk.times))
    columns = {
        "time": pa.array(stamps, pa.timestamp("ms", "UTC")),
        "name": pa.DictionaryArray.from_arrays(positions, pa.array(names, pa.string())),
        **{_column(attribute): pa.array(values.ravel()) for attribute, values in chunk.columns.items()},
    }
    pq.write_table(pa.table(columns), path, compression="zstd", use_dictionary=["time", "name"])


def read_part(path: Path, clock: Clock, width: int, attributes: Sequence[str]) -> Chunk:
    import pyarrow as pa
    import pyarrow.parquet as pq

    with reading_part(path):
        with pq.ParquetFile(path) as file:
            present = [attribute for attribute in attributes if _column(attribute) in file.schema_arrow.names]
            table = file.read(columns=["time", *map(_column, present)])
        times = table["time"].cast(pa.int64()).to_numpy()[::width] // 1000 - int(clock.start.timestamp())
        return Chunk(times, {name: table[_column(name)].to_numpy().reshape(len(times), width) for name in present})


@contextmanager
def reading_part(path: Path) -> Iterator[None]:
    try:
        yield
    except FileNotFoundError as error:
        raise InputError(f"{path}: this part of the result is gone; has a later run replaced it?") from error
    except (OSError, ValueError, KeyError) as error:
        raise InputError(f"{path}: this part of the result is damaged: {error}") from error
