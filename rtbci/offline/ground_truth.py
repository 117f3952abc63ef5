"""Sits at the end of the pipeline and keeps the truth, which no deciding stage may see."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from rtbci.base.arrays import Bools, Floats
from rtbci.base.settings import Settings
from rtbci.dsp.resampler import Band
from rtbci.dsp.session import sample_at
from rtbci.events import Event
from rtbci.stages.collector import Collector
from rtbci.stages.contract import Output
from rtbci.stages.motion.onsets import MotionLog
from rtbci.streams.eeg.channels import Layout
from rtbci.streams.types import Marker, Motion

BAND = Band(0.5, 16.0, 50.0)


@dataclass
class ClassAverages:
    times: Floats
    labels: list[str]
    target: Floats
    nontarget: Floats
    d_prime: Floats  # for each channel, the largest d′ at any one moment


@dataclass
class StimulusScores:
    """Labelled stimuli and their evidence."""

    markers: list[Marker]
    evidence: Floats
    targets: Bools
    probabilities: Floats


@dataclass
class Findings:
    """What a report is made from."""

    title: str
    figures: dict[str, dict[str, object]]
    warnings: list[str]
    scored: StimulusScores | None = None
    markers: list[Marker] = field(default_factory=list)
    averages: ClassAverages | None = None
    bad_channels: dict[str, str] = field(default_factory=dict)
    seen_in_calibration: list[str] = field(default_factory=list)  # those of the warnings that say so of a recording


class GroundTruth(Collector):
    def __init__(self, keep_eeg: bool) -> None:
        super().__init__(Settings())
        self.motion, self._keep_eeg = MotionLog(), keep_eeg

    def band(self) -> Band:
        return BAND

    def start(self, layout: Layout) -> None:
        if self._keep_eeg and layout.rate_hz >= BAND.rate_hz:
            super().start(layout)

    def mark(self, marker: Marker) -> Iterable[Output]:
        self.motion.mark(marker)
        return super().mark(marker)

    def process_motion(self, motion: Motion) -> Iterable[Event]:
        return self.motion.add(motion)

    def end_of_data(self) -> Iterable[Output]:
        self.motion.next_file()
        return super().end_of_data()

    def describe_eeg(self, findings: Findings) -> Findings:
        """Add the markers, the averages and the bad channels."""
        findings.markers = [marker for _, marker in self.markers]
        if not self.has_eeg:
            return findings
        session = self.session()
        findings.bad_channels = dict.fromkeys(session.bad_channels, "flat, railed or missing")
        sizes = np.median(np.abs(session.samples), axis=0)
        flagged_shares = (session.flags > 0).mean(0)
        for label, flagged, size in zip(session.labels, flagged_shares, sizes / np.median(sizes), strict=True):
            if flagged > 0.05:
                findings.bad_channels[label] = f"unusable {flagged:.0%} of the time"
            elif size > 4:
                findings.bad_channels[label] = f"{size:.0f} times as noisy as the others"
        positions, markers = self.stimuli(session, 0, 0.8)
        rows, limits = np.arange(-5, 41), 8 * sizes
        classes = [positions[[marker.target is wanted for marker in markers]][:2000] for wanted in (True, False)]
        if min(map(len, classes)) >= 2:
            target, other = (
                np.clip(sample_at(session.samples, one[:, None] + rows), -limits, limits) for one in classes
            )
            d_prime = np.abs(target.mean(0) - other.mean(0)) / (other.std(0) + 1e-30)
            findings.averages = ClassAverages(
                rows / BAND.rate_hz, session.labels, target.mean(0), other.mean(0), d_prime.max(0)
            )
        return findings
