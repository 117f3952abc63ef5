"""A client's link to one service: it puts events in order, fetches missed ones, and notices silence."""

import json
import math
import time
from contextlib import suppress

import zmq

from rtbci.base.encoding import BULK_TYPES, DISPLAY_TYPES, from_frames
from rtbci.base.errors import InputError, log
from rtbci.bus.access import split_endpoint
from rtbci.events import Event, Status

SILENCE_S = 3.5  # the service beats once a second
GREETING_S = 0.5  # and within a fifth of a second of a client's joining
FETCH_PATIENCE_S = 10.0  # for each answer: a service that has made a client miss events may well be busy
STALE_S = 1.0
CLOCK_DRIFT = 2e-4


class ServiceLink:
    """One endpoint, and what has been heard from it."""

    def __init__(
        self,
        context: "zmq.Context[zmq.Socket[bytes]]",
        endpoint: str,
        topics: frozenset[str],
        keys: tuple[bytes, bytes] | None,
    ) -> None:
        self.endpoint, self._context, self._topics, self._keys = endpoint, context, topics, keys
        self._host, port = split_endpoint(endpoint)
        self._subscribed_at = self._met_at = time.monotonic()
        self.socket, self._address = self._connect(zmq.SUB, port), f"tcp://{self._host}:{port}"
        self._dialled_at = -math.inf
        # Status last: once a heartbeat comes, the other subscriptions are in place too.
        for prefix in [*(f"{topic}/" for topic in topics), "status/"] if topics else [""]:
            self.socket.subscribe(prefix)
        self.status: Status | None = None
        self.alive, self.heard_at, self.missed = False, time.monotonic(), 0
        self._run: str | None = None
        self._next: dict[str, int] = {}
        self._from_start = False  # whether every event of this run that we have not seen was missed
        self._held: list[Event] = []  # until the run's first heartbeat says what came before them
        self._least_delay_s = math.inf
        self._history_answers = True

    def _connect(self, kind: int, port: str | int) -> "zmq.Socket[bytes]":
        socket = self._context.socket(kind)
        socket.linger, socket.ipv6 = 0, self._host.startswith("[")
        if self._keys:
            socket.curve_serverkey, socket.curve_secretkey = self._keys
            socket.curve_publickey = zmq.curve_public(self._keys[1])
        try:
            socket.connect(f"tcp://{self._host}:{port}")
        except zmq.ZMQError:
            socket.close()
            raise InputError(f'cannot connect to "{self.endpoint}". Write it as tcp://127.0.0.1:5555.') from None
        return socket

    def wants(self, kind: str) -> bool:
        return kind in self._topics if self._topics else kind not in DISPLAY_TYPES

    def _if_wanted(self, event: Event) -> list[Event]:
        return [event] if self.wants(event.type) else []

    def receive(self) -> list[Event]:
        try:
            event = from_frames(self.socket.recv_multipart()[1:])
        except (ValueError, KeyError, IndexError, TypeError):
            log.warning("%s sent a message that is no rtbci event; it is ignored.", self.endpoint)
            return []
        events = self._meet(event.run) if event.run != self._run else []
        self._note_arrival(event)
        if not isinstance(event, Status):
            self._held.append(event)
            follows_on = len(self._held) == 1 and event.seq == self._next.get(event.type, 0)
            return (events + self._release()) if self.status or follows_on else events
        if self.status is None and event.uptime_s is not None:
            # ZeroMQ connects a moment after a service starts. The cap is for a caller who is slow to read.
            self._from_start |= event.uptime_s <= min(time.monotonic() - self._subscribed_at, SILENCE_S)
        self.status, self.alive = event, event.state != "stopped"
        events += self._release()
        for kind, newest in event.newest_seq.items():
            events += self._catch_up(kind, newest + 1)
        self._from_start = True
        return events + self._if_wanted(event)

    def _meet(self, run: str) -> list[Event]:
        """Turn to a new run. Returns what was still held of the last."""
        events = self._release()
        if self._run is not None:
            log.warning("the service at %s has restarted.", self.endpoint)
        self._from_start, self._run, self._next, self.status = self._run is not None, run, {}, None
        self._least_delay_s, self._met_at = math.inf, time.monotonic()
        return events

    def _release(self) -> list[Event]:
        """The held events, each after those of its type that were missed."""
        held, self._held, events = self._held, [], []
        for event in held:
            events += self._catch_up(event.type, event.seq) + self._if_wanted(event)
            self._next[event.type] = event.seq + 1
        return events

    def _note_arrival(self, event: Event) -> None:
        """An event that sat in a queue on the way is stale too, however fresh it was when sent."""
        now = time.monotonic()
        self._least_delay_s += CLOCK_DRIFT * max(0.0, now - self.heard_at)
        self.heard_at = now
        if event.age_ms is not None:
            delay_s = now - event.decided_at - event.age_ms / 1000
            self._least_delay_s = min(self._least_delay_s, delay_s)
            event.stale |= delay_s > self._least_delay_s + STALE_S

    def _catch_up(self, kind: str, upto: int) -> list[Event]:
        first = self._next.get(kind, 0 if self._from_start else upto)
        self._next[kind] = max(first, upto)
        if first >= upto or kind == "status" or kind in DISPLAY_TYPES or not self.wants(kind):
            return []
        events = [] if kind in BULK_TYPES else self._fetch(kind, first, upto - 1)
        if lost := upto - first - len(events):
            self.missed += lost
            log.warning("%d %s events from %s were missed and cannot be recovered.", lost, kind, self.endpoint)
        return events

    def _fetch(self, kind: str, first: int, last: int) -> list[Event]:
        events: list[Event] = []
        if self.status is None or self.status.history_port is None:
            return events
        with self._connect(zmq.DEALER, self.status.history_port) as socket:
            while first <= last:
                socket.send(json.dumps({"run": self._run, "type": kind, "first": first, "last": last}).encode())
                if not self._await_answer(socket) or not (frames := socket.recv_multipart()[1:]):
                    break
                events += [from_frames(frames[i : i + 2]) for i in range(0, len(frames), 2)]
                first = events[-1].seq + 1
        for event in events:
            event.recovered = True
        return events

    def _await_answer(self, socket: "zmq.Socket[bytes]") -> bool:
        """A port that cannot be reached, as behind a firewall, is waited for only once, and a stopped service never."""
        patience_s = FETCH_PATIENCE_S if self.alive and self._history_answers else 1.0
        self._history_answers = bool(socket.poll(round(1000 * patience_s)))
        return self._history_answers

    def check_pulse(self) -> list[Event]:
        if self._held and time.monotonic() - self._met_at > GREETING_S and not self.socket.poll(0):
            return self._release()
        if self._run is None and time.monotonic() - self.heard_at > SILENCE_S:
            self.heard_at = math.inf  # say it once
            log.warning("nothing comes from %s yet. Is the service running, and are the keys right?", self.endpoint)
        if self._run is None or time.monotonic() - self.heard_at < SILENCE_S or self.socket.poll(0):
            return []
        self._redial()
        if not self.alive or not self.status:
            return []
        self.alive, message = False, f"no heartbeat from the service at {self.endpoint}"
        log.warning("%s.", message)
        lost = self.status.model_copy(update={"state": "lost", "message": message, "streams": {}})
        return self._if_wanted(lost)

    def _redial(self) -> None:
        """A machine that loses power closes nothing, so the old connection would stay open and silent for ever.

        ZeroMQ's own heartbeats would also end it, but they drop a client that is merely slow to read as well.
        """
        if time.monotonic() - self._dialled_at > SILENCE_S:
            self._dialled_at = time.monotonic()
            with suppress(zmq.ZMQError):
                self.socket.disconnect(self._address)
            self.socket.connect(self._address)
