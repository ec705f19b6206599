"""Faults that a scenario injects at the plant, and what the plant does when no command comes."""
