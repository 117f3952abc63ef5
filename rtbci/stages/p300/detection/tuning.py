"""The P300 detector's tuning values."""

from dataclasses import dataclass

from rtbci.dsp.evidence.filter import FilterTuning

# Guesses, like those below. A model keeps the ones that it was fitted with.
FILTER_TUNING = FilterTuning(
    swing_power=6.0,
    channel_limit=8.0,
    scale_memory_s=0.2,
    calibrated_scale_weight=0.5,
    energy_weight=0.5,
    power_weight=0.4,
)


@dataclass(frozen=True)
class DetectorTuning:
    """Guesses: they were tried on the public recordings, but no committed script chooses them.

    `python -m benchmarks.accuracy` and `python -m benchmarks.adaptation` measure the outcome.
    """

    latency_sd_s: float = 0.012  # of a response, from flash to flash
    disturbed_weight: float = 0.65  # a window whose score counts for less lies on an artefact

    # Detection without markers
    peak_wait_s: float = 0.1  # from a peak of the index to its event
    refractory_s: float = 0.4  # from that peak until the next can count
    hit_s: float = 0.2  # a peak this much before a target's own window is no false alarm
    baseline_samples: int = 600  # about 15 s; a shorter memory holds the rate better, and finds fewer responses
    least_baseline_sd: float = 0.5  # of the calibration's, or silence would make the alarm ever more sensitive

    # Decoding a run of scores
    amplitudes: tuple[float, ...] = (0.25, 0.45, 0.7, 1.0, 1.4)  # of its responses, where 1 is the model's
    usual_auc: float = 0.8  # for a model that does not give its own
    least_d_prime: float = 0.7
    prior_stimuli: int = 20  # the model's variance of scores counts as much as that of so many of the run's own
    most_deviation: float = 3.5  # standard deviations, of a score outside any trial

    # What a previous model counts for in a new fit
    previous_noise_s_per_channel: float = 8.0  # of today's EEG
    most_previous_examples: float = 400.0  # so that a model that is handed on from day to day can still change
    most_previous_minutes: float = 10.0  # of false peaks
    slope_sd: float = 0.1  # with the offset's, about the standard errors of a few minutes' calibration
    offset_sd: float = 0.2


TUNING = DetectorTuning()
