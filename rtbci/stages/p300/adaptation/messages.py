"""What the P300 detector and its learner tell the user: what is really the matter, and what to try."""

from rtbci.base.arrays import Bools
from rtbci.base.errors import listed
from rtbci.dsp.session import Session

UNCLEAR_TRIALS = 6
PROMISING_AUC, LIKELY_AUC = 0.6, 0.7
DISTURBED_SHARE = 0.3
EARLY_TARGETS = 60  # with fewer, even a fair response often does not show

ARTEFACTS = {
    "after_stimuli": (
        "something far larger than a brain response follows certain flashes, such as a blink, a clenched jaw or a "
        "movement. Nothing is learned from those trials. Keep still while they flash, and check the cables."
    ),
    "throughout": (
        "the EEG is full of artefacts, so it gives little evidence and nothing is learned from it. "
        "Keep still, relax the jaw, and check the cap."
    ),
}
UNCLEAR = (
    "the last trials showed no clear response. If the person is not resting, the model does not fit: "
    "check the electrodes, or calibrate again."
)
WORSE = "a new fit did worse than the model in use, which therefore stays. Carry on."
FORGETS = (
    "a new fit had lost what the calibration taught, so the model in use stays. "
    "If the person or the cap has changed, calibrate again."
)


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


def not_good_enough(
    auc: float, targets: Bools, disturbed_share: float, session: Session, running: bool, has_start: bool
) -> str:
    """`disturbed_share` of the stimuli lie on artefacts."""
    figure = f"(cross-validated AUC {auc:.2f} on {targets.sum()} targets)"
    go_on = "Carry on, keep still, and count the targets." if running else "Record for longer."
    if disturbed_share >= DISTURBED_SHARE:
        message = (
            f"artefacts cover {disturbed_share:.0%} of the stimuli, and hide any response {figure}. "
            "Keep still, blink less, relax the jaw, and check the cap and its cables."
        )
    elif auc >= (PROMISING_AUC if running else LIKELY_AUC):
        finding = "that the model fits today" if has_start else "of the response"
        message = f"there are too few examples yet to be sure {finding} {figure}. {go_on}"
    elif not running:
        return (
            f"the P300 detector is no better than chance (cross-validated AUC {auc:.2f}). "
            "Check the electrodes and the markers' timing, and record again while counting the targets."
        )
    elif targets.sum() < EARLY_TARGETS:
        finding = "it is not yet clear that the model fits today" if has_start else "the response is not yet clear"
        message = f"{finding}, since there are few examples {figure}. {go_on}"
    else:
        message = (
            f"the P300 detector is no better than chance so far {figure}. Count each target silently, blink less, "
            "and check the electrodes at the top and back of the head, and the markers' timing."
        )
    return f"{message} Left out: {listed(session.bad_channels)}." if session.bad_channels else message


def in_short(warning: str, score: str) -> str:
    """One of the warnings above, for a part of one line."""
    if warning.startswith("artefacts") or warning in ARTEFACTS.values():
        return "Artefacts hide the response: keep still."
    if "few examples" in warning:
        return f"Too few examples yet{score}: carry on."
    return "The earlier model stays: carry on." if warning in (WORSE, FORGETS) else f"No clear response so far{score}."


def other_size(factor: float) -> str:
    if factor == 1:
        return "the EEG has the calibration's size again."
    change = f"{factor:.1f} times larger" if factor > 1 else f"{1 / factor:.1f} times smaller"
    return (
        f"the EEG is about {change} than in calibration (a factor of {factor:.2g}). "
        "The P300 detector allows for that. Check the amplifier's gain and streams.eeg.unit."
    )


def other_delay(moved_s: float, follows: bool, withholds: bool) -> str:
    moved = f"responses come {abs(moved_s):.2f} s {'later' if moved_s > 0 else 'earlier'} than in calibration"
    if follows:
        return f"{moved}. The P300 detector follows them. If that stays so, add {moved_s:.2f} to markers.delay_s."
    cure = f"Add {moved_s:.2f} to markers.delay_s, set stages.p300.adapt = true, or calibrate again."
    return f"{moved}, so the P300 detector gives {'no' if withholds else 'weaker'} evidence. {cure}"
