"""Programs as arrays, and the solvers that take them. Nothing here knows of devices."""
