"""A car's stays at its charger: written out, as a routine, or in a log."""
