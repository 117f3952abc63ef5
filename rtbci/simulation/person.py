"""A simulated person who watches a marker stream and answers with live EEG."""

import queue
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress

from rtbci.base.errors import Problems, log
from rtbci.lsl.discovery import Discovery
from rtbci.lsl.inlet import Inlet, StreamLost
from rtbci.lsl.library import local_clock
from rtbci.lsl.outlet import Outlet
from rtbci.simulation.head import Head, HeadSettings
from rtbci.simulation.live import CHUNK_S, send_eeg
from rtbci.simulation.typist import Typist
from rtbci.streams.markers.parse import MarkerParser, MarkerSettings
from rtbci.streams.selectors import MarkerSelector
from rtbci.streams.types import Marker


def _watch(seen: "queue.SimpleQueue[Marker]", stop: threading.Event) -> None:
    discovery, parser = Discovery(), MarkerParser(MarkerSettings(), Problems())
    while not stop.wait(0.1):
        for found in discovery.in_sight():
            if MarkerSelector().matches(found.info) and found.info.format == "string":
                with suppress(StreamLost):
                    inlet = Inlet(discovery, found, stop.is_set)
                    inlet.open()
                    log.info("the simulated person is watching %s", found.info)
                    while not stop.is_set():
                        for row, stamp in zip(*(inlet.pull() or ((), ())), strict=True):
                            if marker := parser.parse(row[0], stamp + (inlet.offset_s() or 0)):
                                seen.put(marker)


def be_a_person(
    settings: HeadSettings, text: str, stop: threading.Event, screen: queue.SimpleQueue[tuple[str, float]] | None = None
) -> None:
    """Stream EEG until `stop`. Attends to cues and to what is labelled a target; otherwise types `text`.

    `screen` brings markers that are not on LSL, each with its stamp.
    """
    parser = MarkerParser(MarkerSettings(), Problems())
    head, typist = Head(settings), Typist(text)
    outlet, seen = Outlet(head.info), queue.SimpleQueue[Marker]()
    log.info("streaming %s", head.info)
    leave = threading.Event()
    with closing(outlet), ThreadPoolExecutor(1, "simulated-eyes") as pool:
        watching = pool.submit(_watch, seen, leave)
        began_s = local_clock()
        try:
            while not stop.wait(CHUNK_S) and not watching.done():
                while screen and not screen.empty():
                    if shown := parser.parse(*screen.get()):
                        seen.put(shown)
                while not seen.empty():
                    marker = seen.get()
                    attention = typist.see(marker)
                    if marker.kind == "stimulus":
                        head.see(marker.t - began_s, attention)
                send_eeg(head, outlet, began_s)
        finally:
            leave.set()
        watching.result()
