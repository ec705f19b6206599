"""Network addresses as users write them: "host:port"."""

import ipaddress
import re
import socket
from contextlib import ExitStack

from plant_sim.errors import InputError

_ANY_PORT = "127.0.0.1", 0
_ADDRESS = re.compile(r"(?:tcp://|udp://)?(\[[0-9a-fA-F:]+\]|[A-Za-z0-9.-]+):(\d{1,5})")


def split_address(address: object) -> tuple[str, int]:
    match = _ADDRESS.fullmatch(address.strip()) if isinstance(address, str) else None
    if not match or not 0 < int(match[2]) < 65536:
        raise InputError(f'expected "host:port", such as "127.0.0.1:5500", not {address!r}')
    return "127.0.0.1" if match[1].lower() == "localhost" else match[1], int(match[2])


def is_loopback(address: str) -> bool:
    try:
        return ipaddress.ip_address(split_address(address)[0].strip("[]")).is_loopback
    except ValueError:  # a name could resolve to anything
        return False


def free_ports(count: int) -> list[int]:
    with ExitStack() as stack:
        sockets = [stack.enter_context(socket.create_server(_ANY_PORT)) for _ in range(count)]
        return [each.getsockname()[1] for each in sockets]
