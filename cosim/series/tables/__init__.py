"""Reading users' own tables: from bytes to cells, to columns, to times and numbers, to a series over the run.

Each step takes what the file states, and raises `ValueError` with the option that settles what it leaves open.
"""
