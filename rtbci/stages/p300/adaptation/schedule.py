"""When the P300 learner fits again while running. It goes by the data alone, so that a replay fits alike."""

from dataclasses import dataclass

from rtbci.stages.contract import RefitPolicy

LEAST_GUESSED_TARGETS = 20  # fewer would not say how far the new model's scores can be believed
GROWTH_UNTIL_READY, GROWTH = 0.05, 0.2  # the share of the examples that must be new
GROWTH_AT_PAUSE = 0.03  # when the labels stop, which may be the end of the calibration
PAUSE_S = 3
LATEST_S = 90.0  # after this long, anything new is enough
SOONEST_S_PER_CHANNEL = 0.25  # with labels
# A fit's cost grows with the channels, and nobody waits for one on guesses.
SOONEST_GUESSED_S_PER_CHANNEL, LATEST_GUESSED_S_PER_CHANNEL = 1.5, 7.0
GUESSED_GROWTH_PER_CHANNEL = 0.01


@dataclass
class RefitSchedule:
    ready: bool = False  # a fit on this session's labels has been good enough
    tries: int = 0  # fits so far
    labels: int = 0
    new_labels: int = 0
    pseudo_targets: int = 0
    new_pseudo_targets: int = 0
    seconds_without_label: int = 0

    def add_label(self) -> None:
        self.labels, self.new_labels, self.seconds_without_label = self.labels + 1, self.new_labels + 1, 0

    def add_pseudo_targets(self, targets: int) -> None:
        self.pseudo_targets += targets
        self.new_pseudo_targets += targets

    def note_fit(self) -> None:
        self.tries, self.new_labels, self.new_pseudo_targets = self.tries + 1, 0, 0

    def is_due(self, since_fit_s: float, channels: int) -> bool:
        """Ask once for each second of data."""
        self.seconds_without_label += 1
        growth = GROWTH if self.ready else GROWTH_UNTIL_READY
        for_labels = RefitPolicy(
            growth=GROWTH_AT_PAUSE if self.seconds_without_label > PAUSE_S else growth,
            soonest_s=SOONEST_S_PER_CHANNEL * channels,
            latest_s=LATEST_S,
        )
        if for_labels.is_due(since_fit_s, self.new_labels, self.labels):
            return True
        for_pseudo_labels = RefitPolicy(
            growth=min(max(GROWTH, GUESSED_GROWTH_PER_CHANNEL * channels), 0.5),
            soonest_s=SOONEST_GUESSED_S_PER_CHANNEL * channels,
            latest_s=max(LATEST_S, LATEST_GUESSED_S_PER_CHANNEL * channels),
            least_new=LEAST_GUESSED_TARGETS,
        )
        return for_pseudo_labels.is_due(since_fit_s, self.new_pseudo_targets, self.pseudo_targets)
