"""Publishes a flight for PlotJuggler's ZeroMQ subscriber."""

from collections.abc import Iterator
from contextlib import contextmanager

import msgspec
import zmq

from hil.errors import RunError
from hil.link.addresses import is_loopback
from hil.telemetry.names import timed
from hil.telemetry.tally import Entry, Listener
from plant_sim.errors import InputError
from plant_sim.model.model import Model


@contextmanager
def publishing(
    address: str, model: Model, period_s: float, is_insecure: bool
) -> Iterator[Listener]:
    """PlotJuggler plots numbers only, and takes a top-level array for a batch: so send maps."""
    if not (is_loopback(address) or is_insecure):
        cause = f"{address} is not loopback, and the stream has no keys"
        raise InputError(f"view.plotjuggler: {cause}; allow it with link.insecure = true")
    with zmq.Context() as context, context.socket(zmq.PUB) as socket:
        socket.linger, socket.sndhwm = 500, 100_000
        try:
            socket.bind(f"tcp://{address}")
        except zmq.ZMQError as error:
            cause = zmq.strerror(error.errno or 0)
            raise RunError(f"view.plotjuggler: cannot listen on {address}: {cause}") from None

        def publish(epoch_ns: int, entries: list[Entry]) -> None:
            for message, _ in entries:
                if values := timed(model, message, period_s):
                    values.pop("status", None)
                    values["timestamp"] = (message.at_ns + epoch_ns) / 1e9
                    socket.send(msgspec.msgpack.encode(values))

        yield publish
