"""Streams a flight to outside viewers. The supervisor does it, so the loop pays nothing."""
