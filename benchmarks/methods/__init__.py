"""The published control methods."""
