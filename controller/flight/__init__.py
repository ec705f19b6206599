"""The law in flight: compiled, and run once a tick."""
