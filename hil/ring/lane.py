"""A relay's fast lane: while each message is simply the next tick, one compiled call answers it.

Just after a context switch, decoding and encoding in Python cost twice what the arithmetic does.
The lane gives the general path's answers, and hands anything unusual back to it.
"""

import time
from time import monotonic_ns
from typing import Any

import msgspec
import numpy as np

from controller.feedback import STATUSES
from hil.ring.layout import layout_of
from hil.ring.link import Link
from hil.ring.messages import Command, Estimate, Tick
from plant_sim.arrays import Memory
from plant_sim.compiler import Kernel

# The clock behind monotonic_ns: macOS has the first, and Linux the second.
_CLOCK = getattr(time, "CLOCK_UPTIME_RAW", time.CLOCK_MONOTONIC)
_SHORT_BACKLOG_NS = 1_000_000  # quicker to answer here than to skip on the general path


class Lane:
    def __init__(
        self, name: str, step: Kernel, question: Tick, answer: Tick, longest_gap_s: float = 0.0
    ) -> None:
        """Compile the kernel `name`, which wraps `step`. The messages show the sizes."""
        asked, answered = layout_of(question), layout_of(answer)
        self._memory = Memory(
            **{f"question_{key}": value for key, value in asked.fields.items()},
            **{f"answer_{key}": value for key, value in answered.fields.items()},
            question_template=asked.template,
            question_slots=asked.slots,
            answer_slots=answered.slots,
            epoch=0,
            longest_gap_s=longest_gap_s,
            clock=_CLOCK,
            timespec=[0, 0],
        )
        self.out = answered.template.copy()
        words = self._memory.block.view(np.int64)
        self.answer = step.wrapped(name, self._memory, words, self.out, per_call=(b"", 0)).run

    def step(self) -> int:
        """Run the wrapped kernel alone, for the general path."""
        return int(self.answer(b"", 0))

    def expect(self, question: Tick, answer: Estimate | Command) -> None:
        """Take as the next tick the one after this question."""
        for name in ("run", "setup", "tick", "serial"):
            getattr(self._memory, f"answer_{name}")[()] = getattr(answer, name)
        self._memory.epoch[()] = getattr(question, "epoch", 0)

    def follow(
        self, link: Link[Any], question: Tick, answer: Estimate | Command, period_s: float
    ) -> tuple[int, bytes | None, bytes | None]:
        """Carry on from an answered question.

        Return how many more were answered, the last of them, and any message that ended it.
        """
        self.expect(question, answer)
        wire, journal = link.wire, link.journal
        run, out, receive, send = self.answer, self.out.data, wire.receive, wire.send
        count, last, period_ns = 0, None, round(1e9 * period_s)
        patience_ns = max(period_ns * 3 // 2, _SHORT_BACKLOG_NS)
        behind_from_ns = monotonic_ns() + patience_ns
        while True:
            data = receive()
            now = monotonic_ns()
            is_behind = now > behind_from_ns
            # Asking for more is dear, and a queue grows only while we fall behind the rate.
            if not data or (is_behind and wire.has_more()) or (status := run(data, now)) < 0:
                return count, last, data
            sent = _with_status(out, status) if status else out
            send(sent)
            journal.append(bytes(sent))
            journal.flush_if_due()
            count, last = count + 1, data
            latest_ns = now + patience_ns
            behind_from_ns = latest_ns if is_behind else min(behind_from_ns + period_ns, latest_ns)


def _with_status(command: memoryview, status: int) -> bytes:
    return msgspec.msgpack.encode(msgspec.msgpack.decode(command) | {"status": STATUSES[status]})
