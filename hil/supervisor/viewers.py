"""Streams a flight to outside viewers. The supervisor does it, so the loop pays nothing."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import msgspec
import zmq

from hil.errors import RunError
from hil.scenario.addresses import is_loopback
from hil.scenario.scenario import Scenario
from hil.telemetry.listener import Entry, Listener
from hil.telemetry.names import named
from plant_sim.errors import InputError


@contextmanager
def open_viewers(scenario: Scenario) -> Iterator[list[Listener]]:
    view = scenario.settings.view
    with ExitStack() as stack:
        listeners = []
        if view.plotjuggler:
            listeners.append(stack.enter_context(_plotjuggler(scenario, view.plotjuggler)))
        if view.flightgear:
            from hil.bridges.native_fdm import showing

            listeners.append(stack.enter_context(showing(scenario)))
        yield listeners


@contextmanager
def _plotjuggler(scenario: Scenario, address: str) -> Iterator[Listener]:
    """PlotJuggler plots numbers only, and takes a top-level array for a batch: so send maps."""
    if not (is_loopback(address) or scenario.settings.link.insecure):
        raise InputError(
            f"{scenario.place}: view.plotjuggler: {address} is not loopback, and the stream has "
            "no keys; allow it with link.insecure = true"
        )
    with zmq.Context() as context, context.socket(zmq.PUB) as socket:
        socket.linger, socket.sndhwm = 500, 100_000
        try:
            socket.bind(f"tcp://{address}")
        except zmq.ZMQError as error:
            cause = zmq.strerror(error.errno or 0)
            raise RunError(f"view.plotjuggler: cannot listen on {address}: {cause}") from None

        def publish(epoch_ns: int, entries: list[Entry]) -> None:
            for message, _ in entries:
                if values := named(scenario.model, message):
                    values.pop("status", None)
                    values["timestamp"] = (message.at_ns + epoch_ns) / 1e9
                    socket.send(msgspec.msgpack.encode(values))

        yield publish
