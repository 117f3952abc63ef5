"""How long to pause, how fast to flash and how sure to be, for a person's habits and the AUC of their flashes."""

import math
from dataclasses import dataclass

from rtbci.dsp import scores
from rtbci.dsp.flash_response import USUAL_HABITS
from rtbci.engine.speller_settings import SpellerSettings
from rtbci.events import ResponseHabits
from rtbci.speller.planner import rest_s

GENTLE_INTERVAL_S = 0.35  # under three flashes a second
DEFAULT_AUC = 0.85  # assumed until a calibration tells
CONFIDENCES = 0.85, 0.9, 0.95, 0.99  # lower ones type no faster, and let more idle trials select
# Guesses. The pause moves from its setting only as far as it must to lie this near the search time, in that time's SDs.
EARLY_SDS, LATE_SDS = 0.3, 0.5
SHORTEST_PAUSE_S, LONGEST_PAUSE_S = 1.2, 8.0
# Also guesses. A weak response needs more examples, and more flashes for one choice.
CLEAR_AUC = 0.78  # from which the least calibration is enough
LONGEST_CALIBRATION_S = 260.0
TRIAL_FLASHES, TRIAL_FLASHES_AT_UNIT_D_PRIME, LONGEST_TRIAL_S = 225, 450, 75.0


@dataclass(frozen=True)
class RateModel:
    """Guesses, which no script fits. benchmarks/typing_rate.py prints their estimate beside simulated rates."""

    least_s: float = 1.35  # the detector's window, and the first few flashes
    letters_per_selection: float = 2.05  # with word completions
    evidence_needed: float = 4.8  # to reach even odds, in nats
    evidence_per_flash: float = 0.155  # in nats, times d′²
    errors_per_doubt: float = 0.2  # a selection overshoots its confidence, so it errs less than that allows
    selections_lost_per_error: float = 2.5  # the wrong one and its undo, which can go wrong too


RATE_MODEL = RateModel()


def d_prime(auc: float) -> float:
    """The distance between target and non-target scores in standard deviations, kept positive and moderate."""
    return scores.separation(min(max(auc, 0.501), 0.995))


def pause_s(settings: SpellerSettings, habits: ResponseHabits) -> float:
    """The time before a trial's first flash: the person's own search time where that is known and wanted."""
    if not (settings.fits_pause and habits.search_s):
        return settings.pause_s
    earliest_s = habits.search_s - EARLY_SDS * habits.search_sd_s
    latest_s = habits.search_s + LATE_SDS * habits.search_sd_s
    fitted_s = min(max(settings.pause_s, earliest_s), latest_s)
    return round(min(max(fitted_s, SHORTEST_PAUSE_S), LONGEST_PAUSE_S), 2)


def calibration_s(settings: SpellerSettings, auc: float | None) -> float:
    """How long to calibrate: the setting, and longer for a weak response, which gains most from more examples."""
    weakness = d_prime(CLEAR_AUC) / d_prime(auc or DEFAULT_AUC)
    return max(settings.calibration_s, min(settings.calibration_s * weakness**3, LONGEST_CALIBRATION_S))


def longest_trial_s(auc: float | None, interval_s: float) -> float:
    """Giving up throws the trial's evidence away, so a weak response gets the time that it needs."""
    flashes = max(TRIAL_FLASHES, TRIAL_FLASHES_AT_UNIT_D_PRIME / d_prime(auc or DEFAULT_AUC) ** 2)
    return min(flashes * interval_s, LONGEST_TRIAL_S)


def flash_interval_s(settings: SpellerSettings, choices: int, habits: ResponseHabits = USUAL_HABITS) -> float:
    """The setting, or longer where so few cells would otherwise be lit again before their responses recover."""
    least_s = rest_s(habits) / (choices // 2)
    return max(settings.interval_s, least_s, GENTLE_INTERVAL_S if settings.gentle else 0.0)


def _letters_per_min(auc: float, confidence: float, settings: SpellerSettings) -> float:
    """A selection takes the pause, a least time, and flashes enough for its evidence. For the confidence c:

    flashes = (evidence_needed + log(c / (1 − c))) / (evidence_per_flash · d′²)
    """
    model = RATE_MODEL
    needed = model.evidence_needed + math.log(confidence / (1 - confidence))
    flashes = needed / (model.evidence_per_flash * d_prime(auc) ** 2)
    seconds = settings.pause_s + model.least_s + flashes * flash_interval_s(settings, choices=50)
    useful_share = 1 - model.selections_lost_per_error * model.errors_per_doubt * (1 - confidence)
    letters = model.letters_per_selection if settings.completions else 1.0
    return 60 * letters * useful_share / seconds


def best_confidence(auc: float, settings: SpellerSettings) -> float:
    """The confidence that gives the most correct characters a minute, where a mistake can be undone."""
    return max(CONFIDENCES, key=lambda confidence: _letters_per_min(auc, confidence, settings))


def expected_letters_per_min(auc: float, settings: SpellerSettings | None = None) -> float:
    """About how many correct characters a minute the standard board gives, with pauses and corrections counted.

    It is a rough guess, for someone who writes everyday English and never tires or looks away. Expect less.

    Args:
        auc: How well single flashes are told apart, from a `calibration` event or a model's figures.
        settings: The pause, flash interval and confidence in use. Default: `SpellerSettings()`.

    >>> from rtbci.speller import expected_letters_per_min
    >>> expected_letters_per_min(0.9) > 2 * expected_letters_per_min(0.7)
    True
    """
    settings = settings or SpellerSettings()
    return _letters_per_min(auc, settings.confidence or best_confidence(auc, settings), settings)
