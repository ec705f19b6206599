"""A stage from bytes to bytes, in one compiled call, for a node and for a replay.

Just after a context switch, decoding and encoding in Python cost twice what the arithmetic does.
"""

from functools import partial
from struct import Struct
from time import monotonic_ns
from typing import Any, cast

import msgspec
import numpy as np
from msgspec.msgpack import decode, encode

from controller.flight.step import STATUSES
from hil.link.messages import Tick
from hil.tick.packing import Packing, block_of, pack, packing_of, unpack
from hil.tick.stages import Stage
from plant_sim.compiler.binding import Call, Kernel
from plant_sim.compiler.blocks import Block
from plant_sim.compiler.kernels import call, kernel

_UNUSUAL = -1


class Envelope(Block):
    size: int = 0  # of the bytes that follow it
    is_vetted: bool = False  # Python has decided that they are to be answered


@kernel
def respond(
    stage: Call,
    envelope: Envelope,
    data: np.ndarray,
    question: Tick,
    asked: Packing,
    answer: Tick,
    answered: Packing,
) -> int:
    """Return the stage's status, or _UNUSUAL, having changed nothing that lasts."""
    if envelope.size > len(data) or not unpack(data[: envelope.size], asked):
        return _UNUSUAL
    is_ours = question.run == answer.run and question.setup == answer.setup
    if not (envelope.is_vetted or (is_ours and question.tick > answer.tick)):
        return _UNUSUAL
    status = call(stage)
    pack(answered)
    return status


class Responder:
    def __init__(self, stage: Stage) -> None:
        self._unread = {name: getattr(stage.question, name) for name in stage.unread}
        question, answer = stage.kernel.arguments[:2]
        asked, answered = packing_of(stage.question, question), packing_of(stage.answer, answer)
        posted = np.zeros(Envelope().data.nbytes + len(asked.template), np.uint8)
        data = posted[Envelope().data.nbytes :]
        # All ticks begin alike, so these views let one kernel serve both stages of every model.
        header = block_of(Tick(0, 0, 0, 0.0))
        self.last = cast(Tick, header.viewing(answer.data))  # the last answer's run and tick
        self.kernel = Kernel(
            respond,
            *(stage.kernel, Envelope().viewing(posted), data),
            *(header.viewing(question.data), asked, self.last, answered),
        )
        self._post = partial(Struct(f"qq{len(data)}s").pack_into, posted.data, 0)
        # An answer's last two numbers are received_ns and at_ns.
        self._out, (received, sent) = answered.template.data, answered.slots[-3:-1].tolist()
        self._between = bytes(self._out[received + 9 : sent + 1])
        self._stamp = partial(
            Struct(f">Q{len(self._between)}sQ").pack_into, self._out, received + 1
        )

    def answer(self, data: bytes, received_ns: int, is_vetted: bool = False) -> Any:
        """The answer's bytes, good until the next call.

        None if the question is not a later tick of the run that was last answered, packed as
        we pack it. Whoever still wants that one answered decodes it, and calls `answer_message`.
        """
        self._post(len(data), is_vetted, data)
        if (status := self.kernel.run()) == _UNUSUAL:
            return None
        self._stamp(received_ns, self._between, monotonic_ns())
        return encode(decode(self._out) | {"status": STATUSES[status]}) if status else self._out

    def answer_message(self, question: Tick, received_ns: int = 0) -> Any:
        """The same, for a question whose lists have the stage's `lengths`."""
        data = encode(msgspec.structs.replace(question, **self._unread))
        return self.answer(data, received_ns, is_vetted=True)
