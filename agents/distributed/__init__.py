"""Distributed model predictive control: each child plans its own devices, and a coordinator sets prices by ADMM."""
