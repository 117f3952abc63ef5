"""The tuning values of learning in use."""

from dataclasses import dataclass


@dataclass(frozen=True)
class AdaptationTuning:
    """Guesses: no committed script chooses them. `python -m benchmarks.adaptation` measures the outcome."""

    # Decoding a finished trial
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
    redecoded_segments: int = 12  # when the detector finds a new delay, which may have begun so far back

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


@dataclass(frozen=True)
class SafeguardTuning:
    """Guesses, tried on faults in real EEG. `python -m benchmarks.adaptation sittings` measures the outcome."""

    # Which trials may teach. An energy is a sum of squared innovations.
    least_flashes: int = 3  # of a choice, to tell what follows them
    free_energy: float = 30.0  # that may follow a choice's flashes in any form, as another person's response would
    energy_per_match: float = 3.0  # more, for each unit that has the template's form
    most_match: float = 9.0  # times the template's own energy
    standard_errors: float = 3.0
    most_response_sd: float = 2.0  # the RMS over a window of any channel's response, in its standard deviations
    most_gain_lost: float = 0.04  # in a choice's windows, beside the others
    pooled_stimuli: int = 400  # of the last segments, which are tested together
    least_blame: float = 0.4  # of an even share in what such a test finds, from which a segment has had artefacts
    least_gain: float = 0.75  # over the whole segment
    established_targets: int = 60  # a calibration with fewer does not know the response well enough to refuse labels

    # Which refits may take effect
    least_compared: int = 10  # targets
    auc_tolerance: float = 0.01
    share_kept: float = 0.5  # of the proved model's d′, if that is this person's
    least_share_kept: float = 0.25
    least_ground: float = 0.5  # the share of its own d′ that it reaches today, below which it does not fit
    firm_ground: float = 0.75  # from which it stays the measure, though today's labels prove another

    # When to go back. Going back in vain costs little, since a few trials teach it all again.
    most_undos: int = 4
    undo_memory: int = 8  # selections
    least_chance_of_repeats: float = 1e-5  # five in a row among 36 choices, and 18 between two
    most_missed: int = 2
    missed_memory: int = 4  # trials
    sure: float = 0.999  # the probability from which the proved model would have selected


TUNING = AdaptationTuning()
SAFEGUARDS = SafeguardTuning()
