"""Sends a frame without letting go of the GIL, where libzmq can be reached.

pyzmq lets go for each frame. A waiting thread then takes over, and half a message waits until it is done.
"""

import ctypes
import sys

import zmq

try:
    _zmq_send = ctypes.PyDLL(sys.modules[zmq.backend.Socket.__module__].__file__).zmq_send
    _zmq_send.argtypes = ctypes.c_void_p, ctypes.c_char_p, ctypes.c_size_t, ctypes.c_int
except (OSError, AttributeError):  # a build of pyzmq that hides it
    _zmq_send = None  # type: ignore[assignment]


def send_frame(socket: "zmq.Socket[bytes]", frame: bytes, flags: int = 0) -> None:
    """Only for a socket that never blocks, such as a publisher's."""
    if _zmq_send is None or _zmq_send(socket.underlying, frame, len(frame), flags) < 0:
        socket.send(frame, flags)  # tries again after a signal, or raises what is wrong
