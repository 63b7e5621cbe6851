"""From the bytes of a file to a `Table`."""

from cosim.series.tables.formats.detect import read_table, sheet_names

__all__ = ["read_table", "sheet_names"]
