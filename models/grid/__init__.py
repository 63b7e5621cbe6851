"""The AC grid. pandapower reads and defines networks, and the solvers here run them."""

from models.grid.ac_grid import AcGrid

__all__ = ["AcGrid"]
