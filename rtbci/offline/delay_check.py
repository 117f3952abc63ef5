"""Checks the markers' clock against the EEG where no P300 learner does: in an evaluation, or for other stages."""

from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

from rtbci.base.errors import InputError, log
from rtbci.engine.config import Config
from rtbci.engine.pipeline import Pipeline
from rtbci.offline.ground_truth import GroundTruth
from rtbci.offline.playing import play
from rtbci.recordings.recording import Recording
from rtbci.stages.delay_advice import advise_delay

POOR_AUC = 0.65


@contextmanager
def checking_delay(config: Config, recordings: Sequence[Recording], truth: GroundTruth) -> Iterator[None]:
    """Around a calibration, which may fail for that very reason. `truth` hears its markers."""

    def check() -> None:
        has_targets = any(marker.target for _, marker in truth.markers)
        if has_targets and not any(stage.kind == "p300" for stage in config.stages):
            _warn_of_delay(config, recordings)

    try:
        yield
    except InputError:
        check()
        raise
    check()


def check_delay_if_poor(config: Config, recordings: Sequence[Recording], figures: dict[str, dict[str, Any]]) -> None:
    auc = figures.get("p300", {}).get("auc")
    if auc is not None and auc < POOR_AUC:
        _warn_of_delay(config, recordings)


def _warn_of_delay(config: Config, recordings: Sequence[Recording]) -> None:
    """Reads the recordings once more."""
    truth = GroundTruth(keep_eeg=True)
    pipeline = Pipeline(config, [truth])
    pipeline.problems.quiet = True  # all has been said on the first reading
    with suppress(InputError):  # there is no usable EEG
        for recording in recordings:
            deque(play(pipeline, recording), maxlen=0)
            pipeline.channels = pipeline.layout.labels if pipeline.layout else None
        if advice := advise_delay(truth.session(), truth.markers):
            log.warning("%s", advice)
