"""From the bytes of a file to a `DataTable`. `detect` is the entry."""
