"""What the recorder and the viewers are handed, a batch at a time."""

from typing import Protocol

from hil.link.messages import Journalled

Entry = tuple[Journalled, bytes]  # a message, and its bytes as they were sent


class Listener(Protocol):
    def __call__(self, epoch_ns: int, entries: list[Entry]) -> None:
        """`epoch_ns` turns the messages' monotonic times into Unix time."""
