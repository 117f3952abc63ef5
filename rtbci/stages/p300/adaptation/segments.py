"""The stimuli that a learner holds, in segments: a trial, or some seconds of labelled stimuli outside any trial."""

from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

import numpy as np

from rtbci.base.arrays import Floats
from rtbci.events import Selection
from rtbci.language.choices import UNDO
from rtbci.stages.collector import Span
from rtbci.streams.markers.trials import TrialRecord, TrialTracker
from rtbci.streams.types import Marker

LONGEST_TRIAL_S, LONGEST_RUN_S = 60.0, 15.0  # anything longer goes on in another segment
LONGEST_PAUSE_S = 5.0
MOST_STIMULI = 1000  # in a segment
LEAD_S, TAIL_S = 1.5, 0.6  # of EEG before the first stimulus and after the last window, with room for a delay
UNDO_DEPTH = 100


@dataclass(eq=False)
class TrialOutcome(TrialRecord):
    """A trial, with what became of its selection."""

    selected: str | None = None  # by the selection stage, confidently
    undone: bool = False


@dataclass(eq=False)
class Segment:
    """Stimuli whose EEG is kept, decoded and dropped together."""

    file: int
    trial: TrialOutcome | None
    window_s: float
    stimuli: list[Marker] = field(default_factory=list)
    delay_s: float = 0.0  # from each stimulus to its window
    pseudo_label: str | None = None  # the choice that the EEG shows, where there are no labels
    attention: float = 0.5  # the chance, from what came before, that the person attended
    bad_channels: frozenset[str] = frozenset()
    size: float = 1.0  # of its EEG, over the model's
    artefacts: str | None = None  # why it may teach nothing
    unseen_scores: Floats | None = None  # of each stimulus by the model in use, until that has learned from them
    proved_scores: Floats | None = None  # by the proved model

    @property
    def labelled(self) -> bool:
        return any(stimulus.target is not None for stimulus in self.stimuli)

    @property
    def pseudo_labelled(self) -> bool:
        """A choice that the person undid was wrong, however clearly the EEG seemed to show it."""
        undone = self.trial is not None and self.trial.undone and self.trial.selected == self.pseudo_label
        return self.pseudo_label is not None and not undone

    @property
    def targets(self) -> list[bool | None]:
        if self.pseudo_labelled:
            return [self.pseudo_label in (stimulus.items or ()) for stimulus in self.stimuli]
        return [stimulus.target for stimulus in self.stimuli]

    @property
    def ends_trial(self) -> bool:
        return self.trial is not None and self.stimuli[-1] is self.trial.flashes[-1]

    @property
    def span(self) -> Span:
        onsets_s = [one.onset_s for one in self.stimuli]
        return Span(self.file, min(onsets_s) - LEAD_S, max(onsets_s) + self.window_s + TAIL_S)

    def has_room_at(self, file: int, t: float) -> bool:
        longest_s = LONGEST_TRIAL_S if self.trial else LONGEST_RUN_S
        in_time = abs(t - self.stimuli[0].onset_s) < longest_s and t - self.stimuli[-1].onset_s < LONGEST_PAUSE_S
        return file == self.file and in_time and len(self.stimuli) < MOST_STIMULI


StimulusSources = list[tuple[Segment, int]]  # each stimulus's segment, and its place there


def scores_of(sources: StimulusSources, scores_in: Callable[[Segment], Floats | None]) -> Floats:
    """NaN for the stimuli of a segment that has none."""
    return np.array([np.nan if (own := scores_in(segment)) is None else own[place] for segment, place in sources])


def newest(segments: Iterable[Segment], seconds: float) -> list[Segment]:
    """The last of them, as far as they fit into `seconds`."""
    kept = []
    for segment in reversed(list(segments)):
        if seconds <= 0:
            break
        span = segment.span
        seconds -= span.last_s - span.first_s
        kept.append(segment)
    return kept[::-1]


class Segmenter:
    """Sorts markers into segments, and notes what became of each trial's selection."""

    def __init__(self, window_s: float) -> None:
        self.open: Segment | None = None
        self.closed: deque[Segment] = deque()
        self._window_s = window_s
        self._trials = TrialTracker(TrialOutcome)
        self._recent = deque[TrialOutcome](maxlen=UNDO_DEPTH)
        self._standing = deque[TrialOutcome](maxlen=UNDO_DEPTH)  # whose selections can still be undone

    def mark(self, marker: Marker, file: int) -> None:
        trial = self._trials.mark(marker)
        if marker.kind in ("trial", "end"):
            self.close()
        if marker.kind == "trial" and self._trials.current:
            self._recent.append(self._trials.current)
        if trial is None and marker.target is None:
            return
        if self.open is None or not self.open.has_room_at(file, marker.onset_s):
            self.close()
            self.open = Segment(file, trial, self._window_s)
        self.open.stimuli.append(marker)

    def hear(self, selection: Selection) -> None:
        trial = next((one for one in reversed(self._recent) if one.start.t == selection.t), None)
        if trial is None or not selection.confident:
            return
        trial.selected = selection.choice
        if selection.choice != UNDO:
            self._standing.append(trial)
        elif self._standing:
            self._standing.pop().undone = True

    def end_trial(self) -> None:
        self.close()
        self._trials.end()

    def close(self) -> None:
        if self.open:
            self.closed.append(self.open)
        self.open = None

    def close_if_paused(self, now_s: float) -> None:
        if self.open and abs(now_s - self.open.stimuli[-1].onset_s) > LONGEST_PAUSE_S:
            self.close()
