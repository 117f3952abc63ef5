"""The floor: samples from LSL to ZeroMQ, untouched."""

import sys

import numpy as np
import pylsl
import zmq

socket = zmq.Context().socket(zmq.PUB)
socket.bind(sys.argv[1])
(found,) = pylsl.resolve_byprop("type", "EEG", timeout=60)
inlet, room = pylsl.StreamInlet(found), np.empty((1024, found.channel_count()), "<f4")
inlet.info(10)
while True:
    samples, _ = inlet.pull_chunk(0.2, len(room), room, min_samples=1, as_numpy=True)
    if len(samples):
        socket.send_multipart([b"signal", samples.tobytes()])
