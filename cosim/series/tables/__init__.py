"""Reading users' own tables. Each step raises `ValueError` with the option that settles what a file leaves open.

- `formats` turns bytes into a `DataTable` of text, with what the lines around it and its publisher say.
- `times` turns its cells into intervals, and `timed` puts the two together under a file's options.
- `reading` turns one column into values in a parameter's unit, which `cover` lays over the run.
- `source` is what a scenario opens, and `summary` and `paste` are what `cosim inspect` prints.
"""
