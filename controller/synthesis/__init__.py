"""Designing a law. It runs once, and may allocate."""
