"""Shows any flight in FlightGear, through its native flight dynamics input."""

import math
import socket
import struct
import threading
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from hil.link.addresses import split_address
from hil.link.messages import Truth
from hil.telemetry.tally import Entry, Listener
from hil.viewers.settings import ViewSettings
from plant_sim.errors import InputError, require_known

ANGLES = ("roll", "pitch", "heading", "alpha", "beta")

_HEAD = struct.Struct(">I4x3d6f")  # version; longitude, latitude, altitude; height, the angles
_PACKET_BYTES = {24: 408, 25: 552}
_FRAME_S = 1 / 60
_EARTH_RADIUS_M = 6.371e6
_LONGITUDE, _ALTITUDE_M = math.radians(-30), 3000.0  # over open sea, which needs no scenery


def packet(version: int, latitude: float, altitude_m: float, angles: dict[str, float]) -> bytes:
    values = [math.remainder(angles.get(name, 0.0), math.tau) for name in ANGLES]
    head = _HEAD.pack(version, _LONGITUDE, latitude, altitude_m, altitude_m, *values)
    return head.ljust(_PACKET_BYTES[version], b"\0")


@contextmanager
def showing(view: ViewSettings, states: tuple[str, ...]) -> Iterator[Listener]:
    """Telemetry comes in batches, so a thread plays it out at an even pace, slightly behind."""
    require_known("view.attitude", "angle", view.attitude, ANGLES)
    require_known("view.attitude", "state", view.attitude.values(), states)
    host, port = split_address(view.flightgear)
    try:
        family, _, _, _, address = socket.getaddrinfo(host.strip("[]"), port)[0]
    except OSError as error:
        raise InputError(f"view.flightgear: {host}: {error.strerror}") from None
    waiting: deque[bytes] = deque(maxlen=round(1 / _FRAME_S))
    time_s, north_m, altitude_m = -_FRAME_S, 0.0, _ALTITUDE_M
    done = threading.Event()

    def listen(epoch_ns: int, entries: list[Entry]) -> None:
        nonlocal time_s, north_m, altitude_m
        for truth, _ in entries:
            while isinstance(truth, Truth) and truth.time_s >= time_s + _FRAME_S:
                angles = {name: truth.state[states.index(x)] for name, x in view.attitude.items()}
                climb = angles.get("pitch", 0) - angles.get("alpha", 0)
                step_m = view.speed_m_s * _FRAME_S
                time_s, north_m = time_s + _FRAME_S, north_m + step_m * math.cos(climb)
                altitude_m = truth.altitude_m or altitude_m + step_m * math.sin(climb)
                latitude = north_m / _EARTH_RADIUS_M
                waiting.append(packet(view.fdm_version, latitude, altitude_m, angles))

    def play() -> None:
        with socket.socket(family, socket.SOCK_DGRAM) as sender:
            while waiting or not done.is_set():
                with suppress(IndexError, OSError):
                    sender.sendto(waiting.popleft(), address)
                done.wait(_FRAME_S)

    player = threading.Thread(target=play, daemon=True)
    player.start()
    try:
        yield listen
    finally:
        done.set()
        player.join()
