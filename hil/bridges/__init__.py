"""External simulators in place of the built-in plant."""
