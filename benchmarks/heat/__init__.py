"""Heat: its speed in the plant, and its plans beside those of PyPSA."""
