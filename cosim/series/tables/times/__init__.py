"""From the cells of a `DataTable` to times and intervals. `columns` is the entry."""
