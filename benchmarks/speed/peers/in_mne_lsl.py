"""One band-pass in mne-lsl, which polls every millisecond."""

import sys
import threading
from typing import Any

import zmq
from mne_lsl.stream import StreamLSL

socket = zmq.Context().socket(zmq.PUB)
socket.bind(sys.argv[1])


def forward(samples: Any, stamps: Any, info: Any) -> tuple[Any, Any]:
    socket.send_multipart([b"signal", samples.astype("<f4").tobytes()])
    return samples, stamps


stream = StreamLSL(1.0, stype="EEG").connect(timeout=60)
stream.filter(1, 30, picks="all").add_callback(forward)
threading.Event().wait()
