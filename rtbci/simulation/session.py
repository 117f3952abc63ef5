"""A whole session at the speller, at full speed: a simulated person, the real pipeline, and no screen."""

from collections.abc import Iterator

import numpy as np

from rtbci.base.errors import Problems
from rtbci.offline.decoder import Decoder
from rtbci.simulation.head import Head, HeadSettings
from rtbci.simulation.typist import Typist
from rtbci.speller import Speller, Trial
from rtbci.streams.markers.parse import MarkerParser, MarkerSettings

DELAY_S = 0.05  # how far the EEG that has reached the service lags behind the screen
FRAME_S = 1 / 60


class SimulatedPerson:
    """A typist with a head. Times count from the first sample."""

    def __init__(self, settings: HeadSettings, text: str) -> None:
        self.head = Head(settings)
        self.typist = Typist(text)
        self.rate_hz = settings.rate
        self.labels = [channel.label for channel in self.head.info.channels]
        self._parser = MarkerParser(MarkerSettings(), Problems())

    def see(self, t: float, marker: str) -> None:
        if parsed := self._parser.parse(marker, t):
            attention = self.typist.see(parsed)
            if parsed.kind == "stimulus":
                self.head.see(t, attention)


def run_session(speller: Speller, decoder: Decoder, person: SimulatedPerson) -> Iterator[tuple[float, Trial]]:
    """Run trials without end. Gives each one as it begins, with its time."""
    t, sent = 1.0, 0

    def wait(seconds: float) -> None:
        nonlocal t, sent
        t += seconds
        if (count := int((t - DELAY_S) * person.rate_hz) - sent) > 0:
            for event in decoder.push(person.head.next_samples(count), (sent + np.arange(count)) / person.rate_hz):
                speller.hear(event)
            sent += count

    def mark(marker: str) -> None:
        person.see(t, marker)
        for event in decoder.mark(marker, t):
            speller.hear(event)

    while True:
        trial = speller.next_trial()
        yield t, trial
        mark(trial.marker)
        wait(trial.pause_s)
        while flash := speller.next_flash():
            mark(flash.marker)
            wait(trial.interval_s)
        mark(trial.end_marker)
        wait(FRAME_S)
