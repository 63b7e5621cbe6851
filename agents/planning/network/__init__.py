"""The AC network in a plan: its voltages, its loadings and its reactive power."""
