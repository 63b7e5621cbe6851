"""The modelling layer of every agent: programs as arrays, and their solvers. Nothing here knows of devices."""
