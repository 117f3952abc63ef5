"""What the P300 learner tells the user: why a model is not good enough, and what to try."""

from rtbci.base.arrays import Bools
from rtbci.base.errors import listed
from rtbci.dsp.session import Session

NOTICED_DELAY_S = 0.06
UNCLEAR_TRIALS = 6
PROMISING_AUC = 0.6
EARLY_TARGETS = 60  # with fewer, even a fair response often does not show


def too_few(targets: Bools, least: int, incomplete: int, running: bool) -> str:
    sentences = [
        f"too few examples: {targets.sum()} targets and {(~targets).sum()} non-targets, "
        f"where {least} of each are needed."
    ]
    if incomplete:
        sentences.append(f"{incomplete} stimuli lie outside the EEG, or on gaps or missing samples; check the link.")
    if running and len(targets):
        sentences.append("Carry on with labelled stimuli.")
    else:
        sentences.append("Record for longer, or say which markers are which in [markers]; `rtbci inspect` lists them.")
    return " ".join(sentences)


def not_good_enough(auc: float, targets: Bools, session: Session, running: bool, has_start: bool) -> str:
    if not running:
        return (
            f"the P300 detector is no better than chance (cross-validated AUC {auc:.2f}). "
            "Check the electrodes and the markers' timing, and record again while counting the targets."
        )
    so_far = f"(cross-validated AUC {auc:.2f} on {targets.sum()} targets)"
    if auc >= PROMISING_AUC or targets.sum() < EARLY_TARGETS:
        finding = "it is not yet clear that the model fits today" if has_start else "the response is not yet clear"
        sentences = [f"{finding} {so_far}. Carry on, keep still, and count the targets."]
    else:
        sentences = [
            f"the P300 detector is no better than chance so far {so_far}. Count each target silently, blink less, "
            "and check the electrodes at the top and back of the head, and the markers' timing."
        ]
    if session.bad_channels:
        sentences.append(f"Left out: {listed(session.bad_channels)}.")
    return " ".join(sentences)


def notice(moved_s: float, follows: bool, unclear_trials: int) -> tuple[str | None, bool]:
    """What `status` should say about a model in use, and whether its evidence must be withheld."""
    moved = None
    if abs(moved_s) >= NOTICED_DELAY_S:
        moved = f"responses come {abs(moved_s):.2f} s {'later' if moved_s > 0 else 'earlier'} than in calibration"
    if moved and not follows:
        cure = f"Add {moved_s:.2f} to markers.delay_s, set stages.p300.adapt = true, or calibrate again."
        return f"{moved}, so the P300 detector gives no evidence. {cure}", True
    if unclear_trials >= UNCLEAR_TRIALS:
        return (
            "the last trials showed no clear response. If the person is not resting, the model does not fit: "
            "check the electrodes, or calibrate again."
        ), False
    return (f"{moved}. The P300 detector follows them." if moved else None), False
