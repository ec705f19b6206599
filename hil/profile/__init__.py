"""Latency profiling: the loop beside an empty ring, and the advice."""
