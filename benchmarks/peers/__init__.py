"""Benchmarks of agents that negotiate, and of members with their own bills."""
