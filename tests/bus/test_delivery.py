"""The publisher and the client, over real ZeroMQ."""

import json
import os
import select
import shutil
import socket as sockets
import subprocess
import sys
import threading
import time
from collections import deque
from contextlib import closing, contextmanager, suppress

import numpy as np
import pytest
import zmq

from rtbci import InputError, subscribe
from rtbci.bus import link
from rtbci.bus.access import make_keys, split_endpoint
from rtbci.bus.publisher import Publisher
from rtbci.engine.config import PublishSettings
from rtbci.events import P300, Signal, Status
from tests.support import PATIENCE_S, ROOT, eventually, free_endpoint, of, state, until


@contextmanager
def beating(publisher):
    stop = threading.Event()

    def beat():
        while not stop.is_set():
            publisher.serve(0.05)
            publisher.publish(Status(t=0, decided_at=0, state="ready"))

    thread = threading.Thread(target=beat)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


@contextmanager
def serving(**settings):
    settings = PublishSettings(**{"endpoint": "tcp://127.0.0.1:*"} | settings)
    with closing(Publisher(settings)) as publisher, beating(publisher):
        yield publisher


def decision(marker="x", **fields):
    return P300(t=1, decided_at=2, marker=marker, probability=0.25, **fields)


def test_the_frames_are_a_topic_json_and_little_endian_floats():
    data = np.arange(6, dtype="f8").reshape(3, 2)
    with serving(source="rig1") as publisher, zmq.Context() as context, context.socket(zmq.SUB) as socket:
        socket.subscribe("signal/rig1/")
        socket.connect(publisher.endpoint)
        while not socket.poll(20):
            publisher.publish(Signal(t=0, decided_at=0, channels=["A", "B"], rate=1, shape=(3, 2), data=data))
        _, text, array = socket.recv_multipart()
    assert json.loads(text)["shape"] == [3, 2] and array == data.astype("<f4").tobytes()


def test_a_stalled_client_holds_up_nobody_and_then_recovers_what_it_missed():
    total = 4900  # more than the queues on the way hold, at this size
    with (
        serving() as publisher,
        subscribe(publisher.endpoint, topics=["p300", "status"]) as stalled,
        subscribe(publisher.endpoint, topics=["p300", "status"]) as quick,
    ):
        until(stalled, state("ready")), until(quick, state("ready"))
        for seq in range(total):
            publisher.publish(decision("x" * 20_000))
            assert not until(quick, lambda event, seq=seq: event.type == "p300" and event.seq == seq)[-1].recovered
        events = of("p300", until(stalled, lambda event: event.type == "p300" and event.seq == total - 1))
        assert [event.seq for event in events] == list(range(total)) and stalled.missed == 0
        assert events[-1].recovered and not events[0].recovered


def test_what_is_too_old_to_recover_is_counted(monkeypatch):
    monkeypatch.setattr("rtbci.bus.publisher.DEFAULT_HISTORY", 10)
    with serving() as publisher, subscribe(publisher.endpoint, topics=["p300", "status"]) as stalled:
        until(stalled, state("ready"))
        for _ in range(6000):
            publisher.publish(decision("x" * 20_000))
        events = of("p300", until(stalled, lambda event: event.type == "p300" and event.seq == 5999))
        assert stalled.missed == 6000 - len(events) > 0


def test_an_event_that_waited_in_the_clients_queue_is_stale(monkeypatch):
    monkeypatch.setattr(link, "STALE_S", 0.2)
    with serving() as publisher, subscribe(publisher.endpoint, topics=["p300", "status"]) as subscription:
        until(subscription, state("ready"))
        for pause_s in 0, 2:
            publisher.publish(P300(t=0, decided_at=time.monotonic(), age_ms=0, marker=""))
            time.sleep(pause_s)
            assert until(subscription, lambda event: event.type == "p300")[-1].stale == bool(pause_s)


def test_the_client_notices_death_and_restart_and_follows_several(monkeypatch, caplog):
    monkeypatch.setattr(link, "SILENCE_S", 1.0)
    endpoint = free_endpoint()
    with serving(source="b") as other, subscribe(endpoint, other.endpoint) as subscription:
        with serving(endpoint=endpoint, source="a"):
            until(subscription, lambda _: subscription.connected)
        assert (
            until(subscription, lambda event: event.source == "a" and event.state == "lost")
            and not subscription.connected
        )
        with serving(endpoint=endpoint, source="a") as again:
            again.publish(decision())  # before the client is back
            assert until(subscription, lambda event: event.type == "p300")[-1].recovered
    assert "has restarted" in caplog.text


@pytest.mark.parametrize("flowing", [False, True], ids=["then silence", "then more before the heartbeat"])
def test_a_client_that_came_first_gets_a_run_from_its_start(flowing, monkeypatch):
    monkeypatch.setattr(link, "SILENCE_S", PATIENCE_S)
    monkeypatch.setattr(link, "GREETING_S", PATIENCE_S)
    endpoint = free_endpoint()
    with subscribe(endpoint, topics=["p300"]) as early:
        with closing(Publisher(PublishSettings(endpoint=endpoint))) as publisher, monkeypatch.context() as unheard:
            unheard.setattr(zmq.Socket, "send", lambda *_: None)  # as before ZeroMQ has connected
            publisher.publish(decision()), publisher.publish(decision())
            unheard.undo()
            eventually(lambda: publisher.serve(0.01))
            if flowing:
                publisher.publish(decision())
            with beating(publisher):
                events = until(early, lambda event: event.seq == 1 + flowing)
        assert [(event.seq, event.recovered) for event in events] == [(0, True), (1, True)] + [(2, False)] * flowing
        assert early.missed == 0


def test_a_client_waits_for_a_busy_service_to_send_what_it_missed(monkeypatch):
    with serving() as publisher, subscribe(publisher.endpoint, topics=["p300", "status"]) as subscription:
        until(subscription, state("ready"))
        reply = publisher._reply
        monkeypatch.setattr(publisher, "_reply", lambda request: time.sleep(1.5) or reply(request))
        with publisher._lock:  # an event that is lost on the way
            lost = decision()
            publisher.numbering.stamp(lost)
            publisher._history["p300"] = deque([(0, lost.model_dump_json().encode(), b"")])
            publisher._topics["p300"] = f"p300/{lost.source}/".encode()
        assert until(subscription, lambda event: event.type == "p300")[-1].recovered and subscription.missed == 0


def test_a_client_that_came_later_gets_nothing_from_before_it(monkeypatch):
    monkeypatch.setattr(link, "SILENCE_S", 0.2)
    with serving() as publisher:
        publisher.publish(decision())
        time.sleep(0.3)
        with subscribe(publisher.endpoint, topics=["p300", "status"]) as late:
            time.sleep(1)  # for longer than the run was old
            events = until(late, state("ready"))
            publisher.publish(decision())
            events += until(late, lambda event: event.type == "p300")
            assert [event.seq for event in of("p300", events)] == [1] and late.missed == 0


def test_events_are_not_held_for_a_heartbeat_that_never_comes():
    with closing(Publisher(PublishSettings(endpoint="tcp://127.0.0.1:*"))) as publisher:
        publisher.publish(decision())
        with subscribe(publisher.endpoint) as subscription:
            eventually(lambda: publisher.serve(0.01))
            publisher.publish(decision())
            assert subscription.receive(PATIENCE_S).seq == 1


def test_bad_requests_get_an_error_and_break_nothing():
    with serving() as publisher, subscribe(publisher.endpoint) as subscription, zmq.Context() as context:
        port = until(subscription, state("ready"))[-1].history_port
        with context.socket(zmq.DEALER) as socket:
            socket.linger, socket.rcvtimeo = 0, 60_000
            socket.connect(f"tcp://127.0.0.1:{port}")
            for request in b"\xff", b"[]", b'{"first": 1e999, "last": 1}', b'{"run": 1, "type": [], "first": 0}':
                socket.send(request)
                assert "error" in socket.recv_json()
            socket.send_json({"run": "another", "type": "p300", "first": 0, "last": 10**30})
            assert socket.recv_json() == {"count": 0, "too_old": True}


def test_only_a_listed_key_gets_anything(tmp_path):
    server, friend, stranger = (make_keys(tmp_path / name) for name in ("server", "friend", "stranger"))
    assert friend[1].stat().st_mode & 0o077 == 0
    with (
        serving(secret_key=server[1], allowed_clients=[friend[0]]) as publisher,
        subscribe(publisher.endpoint, server_key=server[0], secret_key=friend[1]) as welcome,
        subscribe(publisher.endpoint, server_key=server[0], secret_key=stranger[1]) as wrong_key,
        subscribe(publisher.endpoint) as no_key,
    ):
        status = until(welcome, state("ready"))[-1]
        assert wrong_key.receive(1) is None and no_key.receive(0.2) is None
        publisher.publish(decision())
        for subscription, count in (welcome, 1), (wrong_key, 0):
            (service,) = subscription._services.values()
            service.status, service._run = status, status.run
            assert len(service._fetch("p300", 0, 0)) == count


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        *(({"endpoint": f"tcp://{host}:5555"}, "other machines") for host in ("0.0.0.0", "*", "[::]", "eth0")),
        ({"endpoint": "5555"}, "not an endpoint"),
        ({"secret_key": "server.key_secret"}, "go together"),
        ({"secret_key": __file__, "allowed_clients": [__file__]}, "holds no secret key"),
    ],
)
def test_unsafe_or_wrong_settings_are_refused_before_anything_is_bound(settings, message):
    with pytest.raises(InputError, match=message):
        Publisher(PublishSettings(**settings))


@pytest.mark.parametrize(
    "command", [[sys.executable, "subscriber.py"], ["node", "node/subscriber.mjs"]], ids=["python", "node"]
)
def test_the_example_subscribers(command, tmp_path):
    if (
        command[0] == "node"
        and not os.environ.get("CI")
        and not (shutil.which("node") and (ROOT / "examples/node/node_modules").exists())
    ):
        pytest.skip("run `npm install` in examples/node")
    with (
        serving() as publisher,
        (tmp_path / "out").open("w") as out,
        subprocess.Popen([*command, publisher.endpoint], cwd=ROOT / "examples", stdout=out) as child,
    ):
        try:
            eventually(lambda: publisher.publish(decision()) or " 0.25" in (tmp_path / "out").read_text())
        finally:
            child.kill()


class Relay:
    """Passes bytes on to a service. After `cut`, old connections stay open and silent, as after a power cut."""

    def __init__(self, endpoint):
        self.target, self._pairs, self._stop = endpoint, {}, threading.Event()
        self._listener = sockets.create_server(("127.0.0.1", 0))
        self._open = [self._listener]
        self.endpoint = f"tcp://127.0.0.1:{self._listener.getsockname()[1]}"
        self._thread = threading.Thread(target=self._work)
        self._thread.start()

    def cut(self, new_target):
        self.target, self._pairs = new_target, {}

    def _work(self):
        while not self._stop.is_set():
            pairs = self._pairs
            for readable in select.select([self._listener, *pairs], [], [], 0.05)[0]:
                if readable is self._listener:
                    near, far = readable.accept()[0], sockets.create_connection(split_endpoint(self.target))
                    self._open += near, far
                    self._pairs |= {near: far, far: near}
                    continue
                with suppress(OSError):
                    pairs[readable].sendall(readable.recv(65_536))

    def close(self):
        self._stop.set()
        self._thread.join()
        for one in self._open:
            one.close()


def test_a_client_hears_a_service_again_whose_machine_lost_power(monkeypatch):
    monkeypatch.setattr(link, "SILENCE_S", 0.5)
    with (
        serving() as before,
        serving() as after,
        closing(Relay(before.endpoint)) as relay,
        subscribe(relay.endpoint) as subscription,
    ):
        first_run = until(subscription, state("ready"))[-1].run
        relay.cut(after.endpoint)
        after.publish(decision("while deaf"))
        heard = until(subscription, lambda event: event.type == "p300")[-1]
    assert heard.run != first_run and heard.marker == "while deaf"


def test_keys_are_checked_with_no_thread_of_their_own(tmp_path):
    (public, secret), before = make_keys(tmp_path / "server"), set(threading.enumerate())
    with closing(Publisher(PublishSettings(endpoint="tcp://127.0.0.1:*", secret_key=secret, allowed_clients=[public]))):
        assert set(threading.enumerate()) <= before
