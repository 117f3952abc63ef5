"""The floor for decisions: it reads all three streams and sends as seldom as the service does, computing nothing."""

import sys
import threading
from collections.abc import Iterator

import numpy as np
import pylsl
import zmq

socket, lock, owed = zmq.Context().socket(zmq.PUB), threading.Lock(), threading.Semaphore(0)
socket.bind(sys.argv[1])


def newest_stamps(kind: str) -> Iterator[float]:
    (found,) = pylsl.resolve_byprop("type", kind, timeout=60)
    inlet = pylsl.StreamInlet(found)
    room = None if kind == "Markers" else np.empty((1024, found.channel_count()), "<f4")
    inlet.info(10)
    while True:
        _, stamps = inlet.pull_chunk(0.2, 1024, room, min_samples=1, as_numpy=True)
        if len(stamps):
            yield stamps[-1]


def send(topic: bytes, stamp: float) -> None:
    with lock:
        socket.send_multipart([topic, b'{"decided_at": %.6f}' % stamp])


def follow_markers() -> None:
    for _ in newest_stamps("Markers"):
        owed.release()


def follow_motion() -> None:
    for stamp in newest_stamps("MoCap"):
        send(b"pose", stamp)


for follow in follow_markers, follow_motion:
    threading.Thread(target=follow, daemon=True).start()
for count, newest in enumerate(newest_stamps("EEG")):
    if count % 24 == 0 and owed.acquire(blocking=False):  # at the detector's pace, and not on the marker's heels
        send(b"p300", newest)
