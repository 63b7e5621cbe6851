"""Reading users' own tables.

- `formats` turns bytes into a `Table` of text, with what its margin and its publisher say.
- `times` turns its cells into intervals, and `timed` puts the two together under a file's options.
- `reading` turns one column into values in a parameter's unit, which `cover` lays over the run.
- `source` is what a scenario opens, and `summary` and `paste` are what `cosim inspect` prints.

Each step takes what the file states, and raises `ValueError` with the option that settles what it leaves open.
`advice` chooses that option where a wrong one would lose rows.
"""
