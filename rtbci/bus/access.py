"""Who may listen: loopback by default, and elsewhere only the holders of listed CURVE keys."""

import ipaddress
import re
import struct
from pathlib import Path

import zmq
from zmq.utils import z85

from rtbci.base.errors import InputError
from rtbci.base.files import read_text
from rtbci.base.private import create_private

KEY_BYTES = 32


def split_endpoint(endpoint: str) -> tuple[str, str]:
    """The host and the port."""
    found = re.fullmatch(r"tcp://([^\s;/]+):(\d{1,5}|\*)", endpoint)
    if not found or (found[2] != "*" and int(found[2]) > 65535):
        raise InputError(f'"{endpoint}" is not an endpoint. Write it as tcp://127.0.0.1:5555.')
    return "127.0.0.1" if found[1] == "localhost" else found[1], found[2]


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return False


def make_keys(name: Path) -> tuple[Path, Path]:
    """Write NAME.key and NAME.key_secret, in ZeroMQ's certificate format."""
    public, secret = (key.decode() for key in zmq.curve_keypair())
    paths = name.with_name(f"{name.name}.key"), name.with_name(f"{name.name}.key_secret")
    if taken := [path for path in paths if path.exists()]:
        raise InputError(f'"{taken[0]}" exists, and keys are never overwritten. Choose another name.')
    shown = f'metadata\ncurve\n    public-key = "{public}"\n'
    try:
        with create_private(paths[1]) as file:
            file.write(f'{shown}    secret-key = "{secret}"\n'.encode())
        with paths[0].open("xb") as file:
            file.write(shown.encode())
    except OSError as error:
        raise InputError(f'cannot write "{error.filename}": {error.strerror}. Choose another place.') from None
    return paths


def read_key(path: Path, kind: str) -> bytes:
    """`kind` is "public" or "secret"."""
    found = re.search(rf'{kind}-key = "([^"]{{40}})"', read_text(path))
    if not found or not _is_key(found[1].encode()):
        suffix = ".key_secret" if kind == "secret" else ".key"
        raise InputError(f'"{path}" holds no {kind} key. Give a {suffix} file from `rtbci keys`.')
    return found[1].encode()


def _is_key(text: bytes) -> bool:
    try:
        return len(z85.decode(text)) == KEY_BYTES
    except (KeyError, ValueError, struct.error):
        return False


class Gatekeeper:
    """Answers libzmq's question whether a client's key is listed (ZeroMQ RFC 27, ZAP).

    pyzmq's own authenticator runs on a thread that needs tornado on Windows. This one has no thread: its owner polls
    `socket` and calls `answer`.
    """

    def __init__(self, context: "zmq.Context[zmq.Socket[bytes]]", allowed: list[Path]) -> None:
        self._keys = {z85.decode(read_key(path, "public")) for path in allowed}
        self.socket = context.socket(zmq.REP)
        self.socket.linger = 0
        self.socket.bind("inproc://zeromq.zap.01")

    def answer(self) -> None:
        version, request_id, _domain, _address, _identity, mechanism, *keys = self.socket.recv_multipart()
        listed = mechanism == b"CURVE" and len(keys) == 1 and keys[0] in self._keys
        verdict = (b"200", b"OK") if listed else (b"400", b"unknown key")
        self.socket.send_multipart([version, request_id, *verdict, b"", b""])
