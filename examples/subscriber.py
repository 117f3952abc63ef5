"""Prints P300 decisions, with pyzmq alone."""

import json
import sys

import zmq

socket = zmq.Context().socket(zmq.SUB)
socket.connect(sys.argv[1] if len(sys.argv) > 1 else "tcp://127.0.0.1:5555")
socket.subscribe("p300/")
while True:
    event = json.loads(socket.recv_multipart()[1])
    print(event["t"], event["probability"], flush=True)
