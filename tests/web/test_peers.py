"""The pages are for the user who started them."""

import os
import shutil
import socket
import subprocess
import sys
import threading
from contextlib import closing, contextmanager
from urllib.request import ProxyHandler, build_opener

import pytest

from rtbci.web.peers import ANY_USER_VARIABLE, OwnerCheck, is_in_own_process
from rtbci.web.server import PageServer

NOBODY = 65534
as_root = pytest.mark.skipif(
    sys.platform != "linux" or os.getuid() or not shutil.which("bash"), reason="only root can be another user"
)


@contextmanager
def serving():
    with closing(PageServer(0, "monitor.html")) as server:
        server.add_socket("/socket", lambda _: None, lambda *_: None, lambda _: None)
        with server.running("test", False, threading.Event()):
            yield server.port


def status_for(user, port, route):
    upgrade = "Connection: Upgrade\r\nUpgrade: websocket\r\nSec-WebSocket-Version: 13\r\n"
    upgrade += f"Sec-WebSocket-Key: {'A' * 22}==\r\nOrigin: http://127.0.0.1:{port}\r\n"
    request = f"GET {route} HTTP/1.1\r\nHost: 127.0.0.1:{port}\r\n{upgrade * (route == '/socket')}\r\n"
    script = f'exec 3<>/dev/tcp/127.0.0.1/{port}; printf %s "$0" >&3; head -n 1 <&3'
    return int(subprocess.check_output(["bash", "-c", script, request], user=user, cwd="/", timeout=60).split()[1])


@as_root
def test_another_user_is_refused_on_every_route(monkeypatch):
    routes = "/", "/events", "/socket"
    with serving() as port:
        assert [status_for(NOBODY, port, route) for route in routes] == [403] * 3
        assert [status_for(0, port, route) for route in routes] == [200, 200, 101]
    monkeypatch.setenv(ANY_USER_VARIABLE, "1")
    with serving() as port:
        assert status_for(NOBODY, port, "/") == 200


def test_the_owners_plain_address_works():
    with serving() as port, build_opener(ProxyHandler({})).open(f"http://127.0.0.1:{port}/") as page:
        assert page.status == 200


def test_only_a_connection_that_is_still_open_is_the_owners():
    """The way of macOS and Windows is tried on Linux too."""
    with socket.create_server(("127.0.0.1", 0)) as listener:
        server = listener.getsockname()
        assert OwnerCheck(server[1]).is_enforced
        checks = OwnerCheck(server[1]).is_owner, lambda client: is_in_own_process(client, server)
        with socket.create_connection(server) as connection, listener.accept()[0]:
            connection.send(b"?")
            client = connection.getsockname()
            assert all(check(client) for check in checks)
        assert not any(check(client) for check in checks)


@as_root
def test_another_users_process_is_not_taken_for_ones_own():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        server = listener.getsockname()
        script = f"exec 3<>/dev/tcp/127.0.0.1/{server[1]}; read <&3"
        with subprocess.Popen(["bash", "-c", script], user=NOBODY, cwd="/"):
            connection, client = listener.accept()
            with connection:
                assert not is_in_own_process(client, server)
