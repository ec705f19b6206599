"""A record tick by tick. The nodes write in batches, so their messages must be merged."""

import heapq
from collections.abc import Iterator
from itertools import groupby
from operator import attrgetter
from typing import Any

from hil.record.reader import Record


def by_tick(record: Record, *kinds: type) -> Iterator[tuple[int, dict[type, Any]]]:
    """Each tick, with its message of each of these types that the record has."""
    streams: list[Iterator[Any]] = [record.messages(kind) for kind in kinds]
    tick_of = attrgetter("tick")
    for tick, messages in groupby(heapq.merge(*streams, key=tick_of), tick_of):
        yield tick, {type(message): message for message in messages}
