"""Choosing sizes: a bound from one program, and a search in closed loop from there."""

from cosim.sizing.design import Design, size

__all__ = ["Design", "size"]
