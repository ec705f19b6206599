"""Fits a model file to a simulator's aircraft."""
