"""Tells the user what is being recorded while there is still time to mend it, and sums up at the end."""

from collections import Counter

from rtbci.base.errors import log
from rtbci.live.recorder import Recorder
from rtbci.streams.markers.input import MarkerInput

FIRST_S, THEN_EVERY_S = 10.0, 30.0


class RecordingLog:
    def __init__(self, recorder: Recorder, markers: MarkerInput, expects_stimuli: bool, now_s: float) -> None:
        self._expects_stimuli = expects_stimuli
        self._recorder, self._markers, self._due_s = recorder, markers, now_s + FIRST_S
        self._last_shown = ""
        self._silence: str | None = None

    def tick(self, now_s: float) -> None:
        self._silence = self._markers.explain_silence()  # the pipeline forgets its sources when it finishes
        if now_s >= self._due_s and not self._recorder.failed:
            self._due_s = now_s + THEN_EVERY_S
            if (contents := self._contents()) != self._last_shown:
                self._last_shown = contents
                log.info("recorded so far: %s", contents)

    def sum_up(self) -> None:
        """Call once the recorder is closed."""
        if not self._recorder.path.exists():
            log.info('no sample came, so "%s" was not kept.', self._recorder.path)
            return
        log.info('recorded to "%s": %s', self._recorder.path, self._contents())
        if self._recorder.failed:
            log.warning("the recording stopped early, and the last of that may be missing.")
        if self._expects_stimuli and not self._markers.stimuli and self._silence:
            log.info("%s", self._silence)

    def _contents(self) -> str:
        stimuli = self._markers.stimuli.copy()
        if not stimuli and not self._expects_stimuli:
            return f"{self._recorder.describe()}."
        return f"{self._recorder.describe()}; {_describe_stimuli(stimuli)}."


def _describe_stimuli(by_label: Counter[bool | None]) -> str:
    if not by_label:
        return "no stimuli"
    return f"{by_label.total()} stimuli ({by_label[True]} targets, {by_label[False]} non-targets)"
