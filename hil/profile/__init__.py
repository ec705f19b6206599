"""Latency profiling: the empty ring, the host, and the advice."""
