"""The error that ends a run which had good input."""


class RunError(RuntimeError):
    """Something failed while running. The message says what, in the user's terms."""
