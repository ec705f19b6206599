"""Faults that a scenario injects at the plant."""
