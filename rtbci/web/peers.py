"""Whose program is at the other end of a connection on 127.0.0.1. The system is asked, so no password is needed."""

import os
import socket
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

ANY_USER_VARIABLE = "RTBCI_ANY_USER"

Address = tuple[str, int]


class OwnerCheck:
    """For the server that listens on `port`."""

    def __init__(self, port: int) -> None:
        self._server: Address = "127.0.0.1", port
        self.is_enforced = os.environ.get(ANY_USER_VARIABLE) != "1" and self._lists_sockets()

    def _lists_sockets(self) -> bool:
        """A system that does not even show our own, such as WSL 1, would lock the owner out."""
        if sys.platform == "linux":
            return any(local == self._server for local, _, _ in _linux_sockets())
        else:
            import psutil

            with (
                suppress(psutil.Error, OSError),
                socket.create_server(("127.0.0.1", 0)) as listener,
                socket.create_connection(listener.getsockname()) as client,
            ):
                client.send(b"?")  # as a browser will have
                return any(one.laddr == client.getsockname() for one in psutil.Process().net_connections("tcp"))
            return False

    def is_owner(self, client: Address) -> bool:
        if sys.platform == "linux":
            # Root can read the files anyway. Under sudo, the browser still belongs to whoever typed it.
            owners = {str(os.getuid()), "0", os.environ.get("SUDO_UID")}
            return any((one, other) == (client, self._server) and uid in owners for one, other, uid in _linux_sockets())
        else:
            return is_in_own_process(client, self._server)


def _linux_sockets() -> Iterator[tuple[Address, Address, str]]:
    """Each open TCP socket's own address, its peer's, and its user's id."""
    for table in "tcp", "tcp6":  # a client may reach 127.0.0.1 through an IPv6 socket
        with suppress(OSError):
            for line in Path("/proc/net", table).read_text().splitlines()[1:]:
                _, local, remote, _, _, _, _, uid, _, inode, *_ = line.split()
                if inode != "0":  # a socket that has been closed is listed as root's
                    yield _address(local), _address(remote), uid


def _address(listed: str) -> Address:
    """The host is in hexadecimal, as 32-bit words in the machine's byte order."""
    host, _, port = listed.partition(":")
    packed = b"".join(int(host[at : at + 8], 16).to_bytes(4, sys.byteorder) for at in range(0, len(host), 8))
    family = socket.AF_INET if len(packed) == 4 else socket.AF_INET6
    return _plain((socket.inet_ntop(family, packed), int(port, 16)))


def _plain(address: Address) -> Address:
    return address[0].removeprefix("::ffff:"), address[1]


def is_in_own_process(client: Address, server: Address) -> bool:
    """Whether a process of this user holds the client's end. macOS tells a user of no other sockets than these."""
    import psutil

    own_name = psutil.Process().username()
    for pid in sorted(psutil.pids(), reverse=True):  # a browser is likely to be among the newest
        with suppress(psutil.Error, OSError):
            process = psutil.Process(pid)
            if process.username() == own_name and any(
                one.raddr and (_plain(one.laddr), _plain(one.raddr)) == (client, server)
                for one in process.net_connections("tcp")
            ):
                return True
    return False
