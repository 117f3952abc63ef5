"""One band-pass in ezmsg, in a single process."""

import sys
from typing import Any

import ezmsg.core as ez
import zmq
from ezmsg.lsl.inlet import LSLInfo, LSLInletUnit
from ezmsg.sigproc.butterworthfilter import ButterworthFilter


class Forward(ez.Unit):
    INPUT = ez.InputStream(Any)

    async def initialize(self) -> None:
        self.socket = zmq.Context.instance().socket(zmq.PUB)
        self.socket.bind(sys.argv[1])

    @ez.subscriber(INPUT, zero_copy=True)
    async def forward(self, message: Any) -> None:
        self.socket.send_multipart([b"signal", message.data.astype("<f4").tobytes()])


if __name__ == "__main__":
    inlet = LSLInletUnit(info=LSLInfo(type="EEG"), use_lsl_clock=True, pull_timeout=0.1)
    band, out = ButterworthFilter(order=4, cuton=1.0, cutoff=30.0, coef_type="sos"), Forward()
    wires = (inlet.OUTPUT_SIGNAL, band.INPUT_SIGNAL), (band.OUTPUT_SIGNAL, out.INPUT)
    ez.run(components={"INLET": inlet, "BAND": band, "OUT": out}, connections=wires, force_single_process=True)
