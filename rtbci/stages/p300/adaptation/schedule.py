"""When the P300 learner fits again while running. It goes by the data alone, so that a replay fits alike."""

from dataclasses import dataclass

from rtbci.stages.contract import RefitPolicy
from rtbci.stages.p300.adaptation.tuning import TUNING


@dataclass
class RefitSchedule:
    ready: bool = False  # a fit on this session's labels has been good enough
    tries: int = 0  # fits so far
    labels: int = 0
    new_labels: int = 0
    pseudo_targets: int = 0
    new_pseudo_targets: int = 0
    seconds_without_label: int = 0

    def add_labels(self, labels: int) -> None:
        self.labels += labels
        self.new_labels += labels

    def add_pseudo_targets(self, targets: int) -> None:
        self.pseudo_targets += targets
        self.new_pseudo_targets += targets

    def note_fit(self) -> None:
        self.tries += 1
        self.new_labels = self.new_pseudo_targets = 0

    def is_due(self, since_fit_s: float, channels: int) -> bool:
        """Ask once for each second of data."""
        self.seconds_without_label += 1
        growth = TUNING.growth if self.ready else TUNING.growth_until_ready
        for_labels = RefitPolicy(
            growth=TUNING.growth_at_pause if self.seconds_without_label > TUNING.pause_s else growth,
            soonest_s=TUNING.soonest_s_per_channel * channels,
            latest_s=TUNING.latest_s,
        )
        if for_labels.is_due(since_fit_s, self.new_labels, self.labels):
            return True
        for_pseudo_labels = RefitPolicy(
            growth=min(max(TUNING.growth, TUNING.pseudo_growth_per_channel * channels), 0.5),
            soonest_s=TUNING.pseudo_soonest_s_per_channel * channels,
            latest_s=max(TUNING.latest_s, TUNING.pseudo_latest_s_per_channel * channels),
            least_new=TUNING.least_pseudo_targets,
        )
        return for_pseudo_labels.is_due(since_fit_s, self.new_pseudo_targets, self.pseudo_targets)
