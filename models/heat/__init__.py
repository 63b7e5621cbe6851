"""The kinds that stand on a heat circuit."""
