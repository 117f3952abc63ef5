"""Tells the user which `markers.delay_s` would put a misplaced response where it belongs, and what that costs."""

import re
from collections.abc import Sequence

import numpy as np

from rtbci.base.errors import listed, log
from rtbci.base.limits import MAX_DELAY_S
from rtbci.dsp.response_lag import TUNING, ResponsePeak, find_response
from rtbci.dsp.session import Session
from rtbci.stages.contract import Fitted
from rtbci.streams.types import Marker

SAME_LAG_S = 0.3  # recordings whose responses lie nearer to each other share a clock
NOTICED_WAIT_S = 0.5
DOUBTFUL_AUC = 0.75  # a detector that does better has the response in its window
_SETTING = re.compile(r"markers\.delay_s=-?\d+\.\d+")


class DelayAdvisor:
    """Keeps the newest advice for a learner, and sees to it that the user hears it once."""

    def __init__(self) -> None:
        self.advice: str | None = None
        self._has_logged = False

    def check(self, fitted: Fitted, session: Session, markers: Sequence[tuple[int, Marker]], running: bool) -> None:
        """In a fit's warning, the advice replaces all but the finding. A calibration ends with that warning."""
        self.advice = advise_delay(session, markers)
        if self.advice and fitted.warning:
            fitted.warning = (
                f"{fitted.warning.partition('. ')[0].rstrip('.')}. {self.advice[0].upper()}{self.advice[1:]}"
            )
        if self.advice and (running or not fitted.warning) and not self._has_logged:
            self._has_logged = True
            log.warning("%s", self.advice)


def setting_in(message: str | None) -> str | None:
    """The setting that a `calibration` event's message advises, if any."""
    found = _SETTING.search(message or "")
    return found[0] if found else None


def advise_delay(session: Session, markers: Sequence[tuple[int, Marker]]) -> str | None:
    """Sentences with the cure, if the response lies where no P300 can. Each marker comes with its file's number."""
    labelled = [(file, marker) for file, marker in markers if marker.target is not None]
    files = np.array([file for file, _ in labelled], np.int64)
    times = np.array([marker.onset_s for _, marker in labelled])
    pooled, by_file = find_response(session, files, times, np.array([marker.target for _, marker in labelled], bool))
    if pooled is None:
        return None
    delay_s = labelled[0][1].onset_s - labelled[0][1].t
    clear = {file: peak for file, peak in by_file.items() if peak.is_clear}
    misplaced = {file: peak for file, peak in clear.items() if peak.is_misplaced}
    if misplaced and np.ptp([peak.lag_s for peak in clear.values()]) > SAME_LAG_S:
        first = next(iter(misplaced))
        found = listed(f"{_when(peak)} in recording {file + 1}" for file, peak in clear.items())
        return (
            f"the recordings' markers are on different clocks: the response to targets comes {found}. Leave out those "
            f"that differ, or mend their markers. For recording {first + 1} alone, {_cure(misplaced[first], delay_s)}"
        )
    if not pooled.is_misplaced:
        return None
    return (
        f"the response to targets comes {_when(pooled)}, where no P300 can be, so the markers' times are off. "
        f"To mend that, {_cure(pooled, delay_s)}"
    )


def _when(peak: ResponsePeak) -> str:
    return f"{abs(peak.lag_s):.2f} s {'after' if peak.lag_s > 0 else 'before'} their markers"


def _cure(peak: ResponsePeak, delay_s: float) -> str:
    needed_s = delay_s + peak.shift_s
    if abs(needed_s) > MAX_DELAY_S + TUNING.earliest_s:
        return f"add {needed_s:.2f} to streams.markers.offset_s in place of markers.delay_s, and try again."
    return f"set markers.delay_s={np.clip(needed_s, -MAX_DELAY_S, MAX_DELAY_S):.2f} and try again."


def describe_wait(delay_s: float) -> str | None:
    """What `markers.delay_s` costs live, if that is worth saying."""
    if delay_s > NOTICED_WAIT_S:
        return (
            f"markers.delay_s is {delay_s:g}, so each decision waits {delay_s:g} s longer after its marker's stamp. "
            "That costs no time if the stamps are merely on a clock that is behind."
        )
    if delay_s < -NOTICED_WAIT_S:
        return (
            f"markers.delay_s is {delay_s:g}, so a decision may have to wait for its marker, and come up to "
            f"{-delay_s:g} s longer after the stimulus. That costs no time if one stream sends the markers, and its "
            "stamps are merely on a clock that is ahead."
        )
    return None
