"""Checks the markers' clock against the EEG where no P300 learner does: in an evaluation, or for other stages."""

from collections import deque
from collections.abc import Sequence
from contextlib import suppress

from rtbci.base.errors import InputError, log
from rtbci.engine.config import Config
from rtbci.engine.pipeline import Pipeline
from rtbci.offline.ground_truth import GroundTruth
from rtbci.offline.playing import play
from rtbci.recordings.recording import Recording
from rtbci.stages.delay_advice import advise_delay


def warn_of_delay(config: Config, recordings: Sequence[Recording], channels: Sequence[str]) -> None:
    """Reads the recordings once more, so call it only where there is doubt."""
    truth = GroundTruth(keep_eeg=True)
    pipeline = Pipeline(config, [truth], channels or None)
    pipeline.problems.quiet = True  # all has been said on the first reading
    with suppress(InputError):  # there is no usable EEG
        for recording in recordings:
            deque(play(pipeline, recording), maxlen=0)
            pipeline.channels = pipeline.layout.labels if pipeline.layout else None
        if advice := advise_delay(truth.session(), truth.markers):
            log.warning("%s", advice)
