"""Gathers a calibration's EEG at a low rate, with its markers, across files and gaps."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from rtbci.arrays import Flags, Floats, Indices
from rtbci.errors import InputError
from rtbci.kernels.flags import UNUSABLE
from rtbci.stages.base import Learner, Output
from rtbci.stages.resampler import Band, Resampler, Slow
from rtbci.streams.channels import Layout
from rtbci.streams.types import Block, Marker


@dataclass
class Session:
    """All files end to end. A position is a fractional row."""

    samples: Floats  # the usable EEG channels
    flags: Flags
    labels: list[str]
    bad_channels: list[str]  # left out
    rate_hz: float
    times: Floats  # each row's time in its own file
    files: Indices  # each row's file
    runs: Indices  # each row's unbroken run

    def locate(self, moments: list[tuple[int, float]], first_s: float, last_s: float) -> Floats:
        """The position of each (file, time); NaN where the window around it is not whole."""
        positions = np.full(len(moments), np.nan)
        damaged = np.concatenate([[0], np.cumsum(2 * (self.flags & UNUSABLE > 0).sum(1) > len(self.labels))])
        files, times = np.reshape(moments, (-1, 2)).T
        for rows in np.split(np.arange(len(self.runs)), np.flatnonzero(np.diff(self.runs)) + 1):
            inside = (times + first_s >= self.times[rows[0]]) & (times + last_s <= self.times[rows[-1]])
            inside &= files == self.files[rows[0]]
            found = np.interp(times[inside], self.times[rows], rows)
            first, last = (np.clip(found + s * self.rate_hz, 0, rows[-1]).astype(int) for s in (first_s, last_s))
            positions[inside] = np.where(damaged[last + 1] == damaged[first], found, np.nan)
        return positions


def sample_at(rows: Floats, positions: Floats) -> Floats:
    """Cubic (Catmull-Rom) interpolation of `rows` at `positions` of any shape."""
    whole = np.floor(positions).astype(int)
    f = (positions - whole).reshape(positions.shape + (1,) * (rows.ndim - 1))
    a, b, c, d = (rows.take(whole + shift, axis=0, mode="clip") for shift in (-1, 0, 1, 2))
    values: Floats = b + f / 2 * (c - a + f * (2 * a - 5 * b + 4 * c - d + f * (3 * (b - c) + d - a)))
    return values


class Collector(Learner):
    """A learner that keeps one band of the EEG and every marker."""

    def __init__(self, settings: object) -> None:
        super().__init__(settings)
        self._parts: list[tuple[Slow, int, int]] = []
        self._markers: list[tuple[int, Marker]] = []
        self._file = self._run = 0
        self._resampler: Resampler | None = None

    def _band(self) -> Band:
        raise NotImplementedError

    def start(self, layout: Layout) -> None:
        self._layout, self._resampler = layout, Resampler(self._band(), layout, range(len(layout.labels)))

    def process(self, block: Block) -> Iterable[Output]:
        if self._resampler and (slow := self._resampler.push(block)):
            kept = Slow(slow.samples.copy(), slow.flags.copy(), slow.moments.copy())
            self._parts.append((kept, self._file, self._run))
        return ()

    def mark(self, marker: Marker) -> Iterable[Output]:
        self._markers.append((self._file, marker))
        return ()

    def interrupt(self, reason: str) -> Iterable[Output]:
        self._run += 1
        if self._resampler:
            self._resampler.restart_grid()
        return ()

    def _finish(self) -> Iterable[Output]:
        self._file += 1
        return ()

    def session(self) -> Session:
        if not self._parts:
            raise InputError("the recordings hold no usable EEG. Check them with `rtbci inspect`.")
        parts, files, runs = zip(*self._parts, strict=True)
        samples, flags = np.concatenate([p.samples for p in parts]), np.concatenate([p.flags for p in parts])
        alive = ((flags & UNUSABLE > 0).mean(0) < 0.5) & (np.median(np.abs(samples), axis=0) > 1e-20)
        labels, eeg = np.array(self._layout.labels), np.array(self._layout.kinds) == "eeg"
        if not (used := alive & eeg).any():
            raise InputError("every EEG channel is flat, railed or missing. Check the electrodes and record again.")
        lengths = [len(part.moments) for part in parts]
        return Session(
            samples=np.ascontiguousarray(samples[:, used]),
            flags=np.ascontiguousarray(flags[:, used]),
            labels=labels[used].tolist(),
            bad_channels=labels[eeg & ~alive].tolist(),
            rate_hz=self._band().rate_hz,
            times=np.concatenate([part.moments[:, 0] for part in parts]),
            files=np.repeat(files, lengths),
            runs=np.repeat(runs, lengths),
        )

    def stimuli(self, session: Session, first_s: float, last_s: float) -> tuple[Floats, list[Marker]]:
        """The stimuli whose windows are whole, in order, and their positions."""
        found = [(file, marker) for file, marker in self._markers if marker.kind == "stimulus"]
        positions = session.locate([(file, marker.onset_s) for file, marker in found], first_s, last_s)
        order = np.argsort(positions, kind="stable")[: np.isfinite(positions).sum()]
        return positions[order], [found[i][1] for i in order]
