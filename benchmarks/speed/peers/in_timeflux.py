"""One band-pass in timeflux, as fast as its scheduler will go. The output node sends floats, like the others'."""

import sys

import zmq
from timeflux.core.manager import Manager
from timeflux.core.node import Node


class Forward(Node):
    def __init__(self, endpoint: str) -> None:
        self._socket = zmq.Context().socket(zmq.PUB)
        self._socket.bind(endpoint)

    def update(self) -> None:
        if self.i.ready():
            self._socket.send_multipart([b"signal", self.i.data.to_numpy("<f4").tobytes()])


if __name__ == "__main__":
    steps = {
        "Receive": ("timeflux.nodes.lsl", {"prop": "type", "value": "EEG", "timeout": 60}),
        "IIRFilter": ("timeflux_dsp.nodes.filters", {"frequencies": [1, 30], "order": 4}),
        "Forward": ("in_timeflux", {"endpoint": sys.argv[1]}),
    }
    nodes = [
        {"id": name, "class": name, "module": module, "params": params} for name, (module, params) in steps.items()
    ]
    edges = [{"source": "Receive", "target": "IIRFilter"}, {"source": "IIRFilter", "target": "Forward"}]
    Manager({"graphs": [{"id": "bench", "rate": 0, "nodes": nodes, "edges": edges}]}).run()
