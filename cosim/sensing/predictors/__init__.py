"""The ways to forecast a series, one in each file."""
