"""Hands a scenario's parts to the rooms that fly, study and show them."""
