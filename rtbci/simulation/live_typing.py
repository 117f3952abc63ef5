"""The simulated person types a sentence in real time: EEG and markers over LSL, decisions back over ZeroMQ."""

import threading
from collections.abc import Callable
from contextlib import closing

from rtbci.bus.client import Subscription, subscribe
from rtbci.events import Event, Status
from rtbci.lsl.library import local_clock
from rtbci.lsl.outlet import Outlet
from rtbci.simulation.head import HeadSettings
from rtbci.simulation.live import CHUNK_S, send_eeg
from rtbci.simulation.session import SimulatedPerson
from rtbci.simulation.typist import SEARCH_S
from rtbci.speller import Speller, SpellerSettings, Trial
from rtbci.streams.info import Channel, StreamInfo

SETTLE_S = 1.0  # of EEG before the first trial, for the service's filters
_MARKERS = StreamInfo("simulated-speller", "Markers", (Channel("marker"),), None, "string", "rtbci-simulated-speller")


class _LiveSession:
    """The person's EEG and the board's markers going out, and the service's events coming in."""

    def __init__(self, person: SimulatedPerson, events: Subscription, hear: Callable[[Event], None]) -> None:
        self._person, self._events, self._hear = person, events, hear
        self._eeg, self._markers = Outlet(person.head.info), Outlet(_MARKERS)
        self._began_s = local_clock()
        self.service_ready = False

    def mark(self, marker: str) -> None:
        now_s = local_clock()
        self._person.see(now_s - self._began_s, marker)
        self._markers.push_text(marker, now_s)

    def wait(self, seconds: float) -> None:
        until_s = local_clock() + seconds
        while (left_s := until_s - local_clock()) > 0:
            send_eeg(self._person.head, self._eeg, self._began_s)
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
        closing(_LiveSession(SimulatedPerson(head, text), events, speller.hear)) as session,
    ):
        while going() and not session.service_ready:
            session.wait(0.1)
        session.wait(SETTLE_S if going() else 0)
        while going():
            trial = speller.next_trial()
            if trial.chosen:
                on_choice(trial)
            if trial.text.strip() == text.upper().strip():
                break
            session.mark(trial.marker)
            session.wait(trial.pause_s)
            while going() and (flash := speller.next_flash()):
                session.mark(flash.marker)
                session.wait(trial.interval_s)
            session.mark(trial.end_marker)
    return speller.text.strip()
