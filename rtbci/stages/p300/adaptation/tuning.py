"""The tuning values of learning in use."""

from dataclasses import dataclass


@dataclass(frozen=True)
class AdaptationTuning:
    """Guesses: no committed script chooses them. `python -m benchmarks.adaptation` measures the outcome."""

    # Decoding a finished trial
    amplitudes: tuple[float, ...] = (0.25, 0.45, 0.7, 1.0, 1.4)  # of its responses, where 1 is the model's
    usual_auc: float = 0.8  # for a model that does not give its own
    least_d_prime: float = 0.7
    prior_stimuli: int = 20  # the model's variance of scores counts as much as that of so many of the trial's own
    least_stimuli: int = 6
    selection_share: float = 0.5  # of the prior, for a confident selection that had a language model behind it
    loose_ratio: float = 5.0  # a loose channel's size over the model's, in units of the median channel's
    bad_share: float = 0.2  # of a bad channel's samples are flagged

    # Pseudo-labels
    confidence: float = 0.9  # the probability of a choice, from which its trial is learned from
    confidence_if_selected: float = 0.7  # lower, so that not only the clearest trials are kept
    rival_log_ratio: float = 2.0  # a trial is not learned from if another choice at another shift leads by more
    least_attention: float = 0.02  # the prior that the next trial is attended
    usual_attention: float = 0.5
    most_attention: float = 0.7
    attention_memory: int = 4  # trials

    # Shifts in latency
    cusum_threshold: float = 8.0  # a log Bayes factor
    cusum_segments: int = 12  # how far back a shift can have begun
    least_shift_gain: float = 0.5  # the share of the log evidence at the new delay that the old one must lack
    least_shift_samples: int = 2  # by less, a person's latency wanders anyway

    # When to fit again. A growth is the share of the examples that must be new.
    growth: float = 0.2
    growth_until_ready: float = 0.05
    growth_at_pause: float = 0.03  # when the labels stop, which may be the end of the calibration
    pause_s: int = 3
    soonest_s_per_channel: float = 0.25
    latest_s: float = 90.0  # after this long, anything new is enough
    # The same for pseudo-labels. A fit's cost grows with the channels, and nobody waits for these.
    least_pseudo_targets: int = 20  # fewer would not say how far the new model's scores can be believed
    pseudo_growth_per_channel: float = 0.01
    pseudo_soonest_s_per_channel: float = 1.5
    pseudo_latest_s_per_channel: float = 7.0


TUNING = AdaptationTuning()
