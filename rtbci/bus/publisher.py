"""Sends events, and never waits: a client that falls behind loses some, and can fetch them from the history."""

import json
import threading
import time
from collections import deque
from itertools import islice
from typing import cast

import numpy as np
import zmq

from rtbci.base.encoding import BULK_TYPES, DISPLAY_TYPES, Numbering
from rtbci.base.errors import InputError
from rtbci.base.limits import MAX_REQUEST_BYTES
from rtbci.bus.access import Gatekeeper, is_loopback, read_key, split_endpoint
from rtbci.bus.event_json import event_json
from rtbci.engine.config import PublishSettings
from rtbci.events import ArrayEvent, Event, Status

HISTORY = {"erp": 200, "quality": 60, "status": 60}  # events kept, where it is not the default
DEFAULT_HISTORY = 5000
MOST_PER_REPLY = 500
QUEUE_PER_CLIENT = 2000
LINGER_MS = 200
_FLOAT32 = np.dtype("<f4")
_MORE = int(zmq.SNDMORE)


class Publisher:
    """Any thread may publish; one thread calls `serve`."""

    def __init__(self, settings: PublishSettings) -> None:
        host, port = split_endpoint(settings.endpoint)
        self._check_access(settings, host)
        self._secret = read_key(settings.secret_key, "secret") if settings.secret_key else None
        self._context, self._poller = zmq.Context(), zmq.Poller()
        self._gatekeeper: Gatekeeper | None = None
        self._bound: list[zmq.Socket[bytes]] = []
        self._lock, self.numbering = threading.Lock(), Numbering(settings.source)
        self._topics: dict[str, bytes] = {}
        self._history: dict[str, deque[tuple[int, bytes, bytes]]] = {}
        self._watched: set[bytes] = set()
        self._began_s = time.monotonic()
        try:
            if self._secret:
                self._gatekeeper = Gatekeeper(self._context, settings.allowed_clients)
                self._poller.register(self._gatekeeper.socket, zmq.POLLIN)
            self._socket = self._bind(zmq.XPUB, host, port, "publish.endpoint")
            self._requests = self._bind(zmq.ROUTER, host, str(settings.history_port or "*"), "publish.history_port")
        except BaseException:
            self.close()
            raise
        self._poller.register(self._requests, zmq.POLLIN)
        self.endpoint = self._socket.getsockopt_string(zmq.LAST_ENDPOINT)
        self._history_port = int(self._requests.getsockopt_string(zmq.LAST_ENDPOINT).rpartition(":")[2])

    @staticmethod
    def _check_access(settings: PublishSettings, host: str) -> None:
        if bool(settings.secret_key) != bool(settings.allowed_clients):
            raise InputError(
                "publish.secret_key and publish.allowed_clients go together. Give both; `rtbci keys` makes keys."
            )
        if not (is_loopback(host) or settings.secret_key or settings.insecure):
            raise InputError(
                f"{settings.endpoint} would let other machines read brain data. Set publish.secret_key and "
                "publish.allowed_clients (`rtbci keys` makes keys), or say publish.insecure = true."
            )

    def _bind(self, kind: int, host: str, port: str, key: str) -> "zmq.Socket[bytes]":
        socket: zmq.Socket[bytes] = self._context.socket(kind)
        socket.linger, socket.maxmsgsize, socket.ipv6 = LINGER_MS, MAX_REQUEST_BYTES, host.startswith("[")
        socket.sndhwm = QUEUE_PER_CLIENT if kind == zmq.XPUB else 4
        if kind == zmq.XPUB:
            socket.xpub_verbose = True
        if self._secret:
            socket.curve_secretkey, socket.curve_server, socket.zap_domain = self._secret, True, b"rtbci"
        try:
            socket.bind(f"tcp://{host}:{port}")
        except zmq.ZMQError as error:
            socket.close()
            cause = (
                "the port is in use, perhaps by another rtbci"
                if error.errno == zmq.EADDRINUSE
                else zmq.strerror(error.errno or 0)
            )
            raise InputError(f"cannot publish on tcp://{host}:{port}: {cause}. Choose another with {key}.") from None
        self._bound.append(socket)
        return socket

    @property
    def watched(self) -> bool:
        """Whether a display has asked for its events."""
        return bool(self._watched)

    def publish(self, event: Event) -> bytes:
        """Returns the event's JSON as it was sent."""
        kind = event.type
        with self._lock:
            if kind == "status":
                assert isinstance(event, Status)
                event.newest_seq = {name: count - 1 for name, count in self.numbering.counts.items()}
                event.history_port, event.uptime_s = self._history_port, round(time.monotonic() - self._began_s, 3)
            self.numbering.stamp(event)
            if (topic := self._topics.get(kind)) is None:
                topic = self._topics[kind] = f"{kind}/{event.source}/".encode()
                if kind not in BULK_TYPES:
                    self._history[kind] = deque(maxlen=HISTORY.get(kind, DEFAULT_HISTORY))
            text, array = event_json(event), b""
            self._socket.send(topic, _MORE)
            if ArrayEvent in type(event).__mro__:  # isinstance is slow for pydantic's classes
                data = cast(ArrayEvent, event).data
                array = (data if data.dtype == _FLOAT32 else data.astype(_FLOAT32)).tobytes()
                self._socket.send(text, _MORE)
                self._socket.send(array)
            else:
                self._socket.send(text)
            if kind not in BULK_TYPES:
                self._history[kind].append((event.seq, text, array))
        return text

    def serve(self, timeout_s: float) -> bool:
        """Check a client's key or answer its request, if one comes in time. Returns whether a client has joined."""
        readable = dict(self._poller.poll(round(1000 * timeout_s)))
        if self._gatekeeper and self._gatekeeper.socket in readable:
            self._gatekeeper.answer()
        if self._requests in readable:
            client, *request = self._requests.recv_multipart()
            self._requests.send_multipart([client, *self._reply(request[-1])])
        joined = False
        with self._lock:
            for _ in range(100):
                if not int(self._socket.getsockopt(zmq.EVENTS)) & zmq.POLLIN:
                    break
                note = self._socket.recv()
                subscribes, topic = note[:1] == b"\1", note[1:]
                joined |= subscribes
                if topic.partition(b"/")[0].decode(errors="replace") in DISPLAY_TYPES:
                    (self._watched.add if subscribes else self._watched.discard)(topic)
        return joined

    def _reply(self, raw: bytes) -> list[bytes]:
        """A JSON header, then two frames for each event: its JSON, and its array or nothing."""
        try:
            request = json.loads(raw)
            first, last = int(request["first"]), int(request["last"])
            with self._lock:
                kept = list(self._history.get(request["type"], ())) if request["run"] == self.numbering.run else []
        except (ValueError, KeyError, TypeError, OverflowError, RecursionError):
            return [b'{"error": "send JSON with run, type, first and last"}']
        found = list(islice((one for one in kept if first <= one[0] <= last), MOST_PER_REPLY))
        header = {"count": len(found), "too_old": not kept or first < kept[0][0]}
        return [json.dumps(header).encode(), *(frame for _, *frames in found for frame in frames)]

    def close(self) -> None:
        with self._lock:
            for socket in self._bound:  # before the gatekeeper's, without which libzmq would admit any key
                socket.close()
            self._context.destroy()
