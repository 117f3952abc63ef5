"""The simulated person types a sentence in real time: EEG and markers over LSL, decisions back over ZeroMQ."""

import threading
from collections.abc import Callable
from contextlib import closing

import numpy as np

from rtbci.bus.client import Subscription, subscribe
from rtbci.events import Event, Status
from rtbci.lsl.library import local_clock
from rtbci.lsl.outlet import Outlet
from rtbci.simulation.head import HeadSettings
from rtbci.simulation.session import SimulatedPerson
from rtbci.simulation.typist import SEARCH_S
from rtbci.speller import Speller, SpellerSettings, Trial
from rtbci.streams.info import Channel, StreamInfo

CHUNK_S = 0.02
SETTLE_S = 1.0  # of EEG before the first trial, for the service's filters
_MARKERS = StreamInfo("simulated-speller", "Markers", (Channel("marker"),), None, "string", "rtbci-simulated-speller")


class _LiveSession:
    """The person's EEG and the board's markers going out, and the service's events coming in."""

    def __init__(self, person: SimulatedPerson, events: Subscription, hear: Callable[[Event], None]) -> None:
        self._person, self._events, self._hear = person, events, hear
        self._eeg, self._markers = Outlet(person.head.info), Outlet(_MARKERS)
        self._began_s, self._sent = local_clock(), 0
        self.service_ready = False

    def mark(self, marker: str) -> None:
        now_s = local_clock()
        self._person.see(now_s - self._began_s, marker)
        self._markers.push_text(marker, now_s)

    def wait(self, seconds: float) -> None:
        until_s, rate_hz = local_clock() + seconds, self._person.rate_hz
        while (left_s := until_s - local_clock()) > 0:
            if count := int((local_clock() - self._began_s) * rate_hz) - self._sent:
                times = self._began_s + (self._sent + np.arange(count)) / rate_hz
                self._eeg.push(self._person.next_samples(count), times)
                self._sent += count
            event = self._events.receive(min(left_s, CHUNK_S))
            if isinstance(event, Status):
                self.service_ready = event.state == "ready" and self._markers.has_consumers
            elif event:
                self._hear(event)

    def close(self) -> None:
        self._eeg.close()
        self._markers.close()


def type_sentence(
    text: str,
    endpoint: str,
    head: HeadSettings,
    stop: threading.Event,
    on_choice: Callable[[Trial], None] = lambda trial: None,
    longest_s: float = 90.0,
) -> str:
    """Type `text` through the service at `endpoint`, which has a model of this head, and return what was typed.

    After each choice, `on_choice` gets the next trial, with its `chosen` and `text`. It ends early at `stop`, or after
    `longest_s`, which includes the wait for the service.
    """
    speller = Speller(SpellerSettings(pause_s=SEARCH_S), calibrated=True, seed=0)
    deadline_s = local_clock() + longest_s

    def going() -> bool:
        return not stop.is_set() and local_clock() < deadline_s

    with (
        subscribe(endpoint, topics=["p300", "selection", "status"]) as events,
        closing(_LiveSession(SimulatedPerson(head, text), events, speller.hear)) as rig,
    ):
        while going() and not rig.service_ready:
            rig.wait(0.1)
        rig.wait(SETTLE_S if going() else 0)
        while going():
            trial = speller.next_trial()
            if trial.chosen:
                on_choice(trial)
            if trial.text.strip() == text.upper().strip():
                break
            rig.mark(trial.marker)
            rig.wait(trial.pause_s)
            while going() and (flash := speller.next_flash()):
                rig.mark(flash.marker)
                rig.wait(trial.interval_s)
            rig.mark(trial.end_marker)
    return speller.text.strip()
