"""Scenarios: their settings, how they are read, and the stages that they describe."""
