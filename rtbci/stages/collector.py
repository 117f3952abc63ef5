"""Gathers a learner's EEG at a low rate, with its markers, across files and gaps."""

import math
from collections import deque
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtbci.base.arrays import Flags, Floats
from rtbci.base.errors import InputError
from rtbci.dsp.resampler import Band, Resampler
from rtbci.dsp.session import Session
from rtbci.kernels.flags import UNUSABLE
from rtbci.stages.contract import Fitted, Learner, Output
from rtbci.streams.eeg.channels import Layout
from rtbci.streams.eeg.input import most_rows
from rtbci.streams.types import Block, Marker


class Span(NamedTuple):
    """An interval of time in one file."""

    file: int
    first_s: float
    last_s: float


class _EegPiece(NamedTuple):
    samples: NDArray[np.float32]
    flags: Flags
    times: Floats
    span: Span
    run: int  # changes at each interruption


class Collector(Learner):
    """A learner that keeps one band of the EEG: all of it in calibration, and the newest while running.

    It also keeps every marker, so a subclass that runs beside its stage must override `mark`.
    """

    kept_s = 1200.0  # of EEG, while running

    def __init__(self, settings: object) -> None:
        super().__init__(settings)
        self.markers: deque[tuple[int, Marker]] = deque()  # each with the number of its file
        self.file, self.newest_s = 0, -math.inf
        self._pieces: deque[_EegPiece] = deque()
        self._run, self._rows, self._most_rows = 0, 0, math.inf
        self._resampler: Resampler | None = None

    def band(self) -> Band:
        raise NotImplementedError

    def resume(self, fitted: Fitted | None, labelled: bool) -> None:
        self._most_rows = self.kept_s * self.band().rate_hz

    def start(self, layout: Layout) -> None:
        channels = len(layout.labels)
        self._layout = layout
        self._resampler = Resampler(self.band(), layout.rate_hz, channels, range(channels), most_rows(layout))

    def process(self, block: Block) -> Iterable[Output]:
        if self._resampler and (resampled := self._resampler.push(block.samples, block.flags, block.times)):
            # Single precision is ample once the offsets are filtered out, and up to half an hour is kept.
            samples = resampled.samples.astype(np.float32)
            times = resampled.moments[:, 0].copy()
            self.newest_s = times.item(-1)
            span = Span(self.file, times.item(0), self.newest_s)
            self._pieces.append(_EegPiece(samples, resampled.flags.copy(), times, span, self._run))
            self._rows += len(samples)
            while self._rows > self._most_rows:
                self._rows -= len(self._pieces.popleft().samples)
        return ()

    def mark(self, marker: Marker) -> Iterable[Output]:
        self.markers.append((self.file, marker))
        return ()

    def interrupt(self, reason: str) -> Iterable[Output]:
        self._run += 1
        if self._resampler:
            self._resampler.restart_grid()
        return ()

    def end_of_data(self) -> Iterable[Output]:
        self.file += 1
        return ()

    @property
    def has_eeg(self) -> bool:
        return bool(self._pieces)

    def keep_only(self, spans: Sequence[Span]) -> None:
        """Drop the EEG that lies outside these."""
        self._pieces = deque(self._pieces_in(spans))
        self._rows = sum(len(piece.samples) for piece in self._pieces)

    def session(self, spans: Sequence[Span] | None = None, channels: Sequence[str] | None = None) -> Session:
        """The EEG held, or that in `spans`. It has these `channels`, or else the EEG channels that are alive."""
        pieces = list(self._pieces) if spans is None else self._pieces_in(spans)
        if not pieces:
            raise InputError("the recordings hold no usable EEG. Check them with `rtbci inspect`.")
        samples = np.concatenate([piece.samples for piece in pieces])
        flags = np.concatenate([piece.flags for piece in pieces])
        labels, is_eeg = np.array(self._layout.labels), np.array(self._layout.kinds) == "eeg"
        if channels is None:
            alive = ((flags & UNUSABLE > 0).mean(0) < 0.5) & ((np.abs(samples) > 1e-20).mean(0) > 0.5)
            used = np.flatnonzero(alive & is_eeg)
            if not len(used):
                raise InputError("every EEG channel is flat, railed or missing. Check the electrodes and record again.")
        else:
            used = np.array(self._layout.find_columns(channels, "the model"))
        is_eeg[used] = False
        if not np.array_equal(used, np.arange(len(labels))):
            samples, flags = samples.take(used, axis=1), flags.take(used, axis=1)
        lengths = [len(piece.samples) for piece in pieces]
        return Session(
            samples=samples,
            flags=flags,
            labels=labels[used].tolist(),
            bad_channels=labels[is_eeg].tolist(),
            rate_hz=self.band().rate_hz,
            times=np.concatenate([piece.times for piece in pieces]),
            files=np.repeat([piece.span.file for piece in pieces], lengths),
            runs=np.repeat(self._runs(pieces), lengths),
        )

    def stimuli(self, session: Session, first_s: float, last_s: float) -> tuple[Floats, list[Marker]]:
        """The stimuli whose windows are whole, in order, and their positions."""
        found = [(file, marker) for file, marker in self.markers if marker.kind == "stimulus"]
        positions = session.locate([(file, marker.onset_s) for file, marker in found], first_s, last_s)
        order = np.argsort(positions, kind="stable")[: np.isfinite(positions).sum()]
        return positions[order], [found[i][1] for i in order]

    def _pieces_in(self, spans: Sequence[Span]) -> list[_EegPiece]:
        files, firsts_s, lasts_s = np.reshape([piece.span for piece in self._pieces], (-1, 3)).T
        wanted = np.zeros(len(files), bool)
        for span in spans:
            wanted |= (files == span.file) & (lasts_s >= span.first_s) & (firsts_s <= span.last_s)
        return [piece for piece, is_wanted in zip(self._pieces, wanted, strict=True) if is_wanted]

    def _runs(self, pieces: list[_EegPiece]) -> list[int]:
        """A number for each piece, which changes at each interruption and where pieces were left out."""
        runs, longest_step_s = [0], 3 / self.band().rate_hz
        for before, piece in pairwise(pieces):
            broken = piece.run != before.run or piece.span.first_s - before.span.last_s > longest_step_s
            runs.append(runs[-1] + broken)
        return runs
