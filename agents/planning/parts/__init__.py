"""The constraints that blocks are built from."""
