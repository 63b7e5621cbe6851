"""Parquet files, with their cells spelt as text."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cosim.series.tables.formats.anchor import NoRowsError
from cosim.series.tables.table import Cells, Column, DataTable, check_size


def parquet(content: bytes) -> DataTable:
    import pyarrow.parquet as pq

    with pq.ParquetFile(pa.BufferReader(content)) as file:
        about = file.metadata
        unpacked = sum(about.row_group(index).total_byte_size for index in range(about.num_row_groups))
        check_size(unpacked, about.num_rows, about.num_columns)
        data = file.read()
    columns = [
        Column(number, () if name.startswith("__index_level_") else (name,), cells)
        for number, (name, values) in enumerate(zip(data.column_names, data.columns, strict=True), 1)
        if (cells := _as_text(values.combine_chunks())) is not None
    ]
    if not data.num_rows or not columns:
        raise NoRowsError
    return DataTable("Parquet", columns, np.arange(data.num_rows) + 1, separator=",")


def _as_text(values: pa.Array) -> Cells | None:
    """None for lists, and for bytes that are no text, such as a geometry."""
    if pa.types.is_timestamp(values.type):
        # Arrow spells a time without a zone many times faster.
        text = values.cast(pa.timestamp(values.type.unit)).cast(pa.string())
        values = pc.binary_join_element_wise(text, "Z" if values.type.tz else "", "")
    try:
        return pc.utf8_trim_whitespace(values.cast(pa.string()).fill_null(""))
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        return None
