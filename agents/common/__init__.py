"""What the rules share: measurements of devices, trends, and following a plan."""
