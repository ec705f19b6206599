"""Scenarios: their settings, how they are read, and the parts that they describe."""
