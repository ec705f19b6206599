"""CURVE keys. A directory's public keys are its allow-list: ROLE.key, and any ROLE-*.key."""

import logging
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

import zmq
from zmq.auth.certs import create_certificates, load_certificate
from zmq.auth.thread import ThreadAuthenticator

from hil.link.messages import DOWNSTREAM, ROLES, UPSTREAM, Role
from plant_sim.errors import InputError
from plant_sim.files.storage import make_private

_REFUSALS = zmq.EVENT_HANDSHAKE_FAILED_AUTH | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
_guards: list[ThreadAuthenticator] = []


def create_keys(directory: Path) -> None:
    """A key pair for each role. Keys that exist are never replaced."""
    if not make_private(directory):
        raise InputError(f"{directory}: keys need a directory that only you can write to")
    if existing := sorted(directory.glob("*.key*")):
        raise InputError(f"{existing[0]} exists already; choose an empty directory")
    (directory / ".gitignore").write_text("*.key_secret\n")
    for role in ROLES:
        (directory / f"{role}.key_secret").touch(mode=0o600)
        create_certificates(directory, role)


def check_keys(directory: Path, role: Role) -> None:
    """Refuse, before anything starts, a directory that lacks what this role needs."""
    _load(directory / f"{role}.key_secret")
    for peer in (UPSTREAM[role], DOWNSTREAM[role]):
        _allowed(directory, [peer])


def guard(socket: Any, directory: Path, owner: Role, admitted: Iterable[Role]) -> None:
    """Admit only the listed roles. CURVE alone would encrypt, and let any key in."""
    log = logging.getLogger(__name__)
    log.disabled = True
    authenticator = ThreadAuthenticator(socket.context, log=log)
    authenticator.start()
    authenticator.configure_curve_callback("*", _AllowList(_allowed(directory, admitted)))
    _guards.append(authenticator)
    socket.curve_publickey, socket.curve_secretkey = _load(directory / f"{owner}.key_secret")
    socket.curve_server = True


def release_guards(context: Any) -> None:
    """Call before a context ends, since its guard holds a socket in it."""
    for authenticator in [each for each in _guards if each.context is context]:
        authenticator.stop()
        _guards.remove(authenticator)


def identify(socket: Any, directory: Path, role: Role, server: Role) -> None:
    socket.curve_publickey, socket.curve_secretkey = _load(directory / f"{role}.key_secret")
    socket.curve_serverkey = _load(directory / f"{server}.key")[0]


class Redialler:
    """libzmq never tries a refused handshake again, even once the receiver has the key."""

    def __init__(self, socket: Any, address: str, role: Role, receiver: str) -> None:
        self._socket, self._address = socket, address
        self._events = socket.get_monitor_socket(_REFUSALS)
        self._events.linger = 0
        self._news = f"the {receiver} at {address} refuses the {role}'s key; it keeps trying"

    def refusal(self) -> str:
        if self._events.closed or not self._events.poll(0):
            return ""
        while self._events.poll(0):
            self._events.recv_multipart()
        with suppress(zmq.ZMQError):
            self._socket.disconnect(self._address)
        self._socket.connect(self._address)
        news, self._news = self._news, ""
        return news


class _AllowList:
    def __init__(self, keys: set[bytes]) -> None:
        self._keys = keys

    def callback(self, domain: str, key: bytes) -> bool:
        return key in self._keys


def _allowed(directory: Path, roles: Iterable[Role]) -> set[bytes]:
    files = [[directory / f"{role}.key", *directory.glob(f"{role}-*.key")] for role in roles]
    return {_load(path)[0] for paths in files for path in paths}


def _load(path: Path) -> tuple[bytes, bytes | None]:
    try:
        path.open().close()  # load_certificate takes a locked directory for a missing file
        public, secret = load_certificate(path)
    except PermissionError:
        cause = "this user may not read it; give it to the user that runs hil, with chown"
        raise InputError(f"link.keys: {path}: {cause}") from None
    except (OSError, ValueError):
        public, secret = b"", None
    if len(public) != 40 or (path.suffix == ".key_secret" and len(secret or b"") != 40):
        raise InputError(f"link.keys: {path} is missing or is not a key; `hil keys` makes them")
    return public, secret
