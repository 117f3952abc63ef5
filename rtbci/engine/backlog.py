"""Holds the learners' input until it is due, so that they see the same things in the same order, live and offline."""

import math
from dataclasses import dataclass, field, fields
from itertools import groupby

import numpy as np

from rtbci.base.arrays import Floats
from rtbci.events import Event
from rtbci.streams.eeg.channels import Layout
from rtbci.streams.eeg.input import most_rows
from rtbci.streams.types import Block, Marker, Motion

MESSAGE_LAG_S = 1.0  # by then a marker has come, over any working network
MOTION_LAG_S = 3.0  # offline, motion runs up to two seconds behind the EEG
MOST_HELD = 10_000  # markers, events or motion chunks; only stamps on a wrong clock fill this
_MOTION_FIELDS = [one.name for one in fields(Motion)]

# Samples, flags and times. Bytes are the cheapest copy to make beside a decision.
PackedBlock = tuple[bytes | memoryview, bytes | memoryview, bytes | memoryview]


@dataclass
class LearnerBatch:
    """What has come since the last batch."""

    until_s: float = -math.inf  # the point in the data that the learners may now reach
    layout: Layout | None = None  # if the EEG has been connected anew before these blocks
    blocks: dict[int, list[PackedBlock]] = field(default_factory=dict)  # for each tap
    motions: list[Motion] = field(default_factory=list)
    messages: list[Marker | Event] = field(default_factory=list)
    reason: str | None = None  # if the EEG is interrupted after these blocks


@dataclass
class DueInput:
    """What the learners may see now."""

    blocks: dict[int, list[Block]]
    motions: list[Motion]
    messages: list[Marker | Event]


def _columns(motion: Motion) -> dict[str, Floats]:
    return {name: values for name in _MOTION_FIELDS if (values := getattr(motion, name)) is not None}


def split_motion(motion: Motion, at_s: float) -> tuple[Motion, Motion]:
    """The samples before `at_s`, and the rest."""
    cut, columns = int(np.searchsorted(motion.times, at_s)), _columns(motion)
    return (
        Motion(**{name: values[:cut] for name, values in columns.items()}),
        Motion(**{name: values[cut:] for name, values in columns.items()}),
    )


def _joined(motions: list[Motion]) -> Motion:
    columns = [_columns(motion) for motion in motions]
    return Motion(**{name: np.concatenate([one[name] for one in columns]) for name in columns[0]})


def _time_s(message: Marker | Event) -> float:
    return message.onset_s if isinstance(message, Marker) else message.decided_at


class Backlog:
    def __init__(self) -> None:
        self._layout: Layout | None = None
        self._blocks: dict[int, list[PackedBlock]] = {}
        self._motions: list[Motion] = []
        self._messages: list[Marker | Event] = []

    def advance(self, batch: LearnerBatch) -> DueInput:
        self._layout = batch.layout or self._layout
        for tap, blocks in batch.blocks.items():
            self._blocks.setdefault(tap, []).extend(blocks)
        self._motions += batch.motions
        self._messages += batch.messages
        # Time goes on across a gap. After any other interruption it may not, so nothing is held back.
        until_s = batch.until_s - (self._layout.marker_lag_s if self._layout else 0.0)
        reached_s = until_s if batch.reason in (None, "gap") else math.inf
        samples_until_s = until_s if batch.reason is None else math.inf
        return DueInput(
            {tap: self._take_blocks(tap, samples_until_s) for tap in self._blocks},
            self._take_motions(reached_s - MOTION_LAG_S),
            self._take_messages(reached_s - MESSAGE_LAG_S),
        )

    def _take_blocks(self, tap: int, until_s: float) -> list[Block]:
        if not self._blocks[tap] or self._layout is None:
            return []
        sample_bytes, flag_bytes, time_bytes = (
            bytearray().join(parts) for parts in zip(*self._blocks[tap], strict=True)
        )
        times = np.frombuffer(time_bytes)
        samples = np.frombuffer(sample_bytes).reshape(len(times), -1)
        flags = np.frombuffer(flag_bytes, np.uint8).reshape(samples.shape)
        cut, size = int(np.searchsorted(times, until_s)), most_rows(self._layout)
        rest = samples[cut:].data, flags[cut:].data, times[cut:].data
        self._blocks[tap] = [rest] if cut < len(times) else []
        parts = [slice(start, min(start + size, cut)) for start in range(0, cut, size)]
        return [Block(samples[part], flags[part], times[part]) for part in parts]

    def _take_motions(self, until_s: float) -> list[Motion]:
        due, held = [], []
        for motion in self._motions:
            if motion.times[-1] < until_s:
                due.append(motion)
            elif motion.times[0] >= until_s:
                held.append(motion)
            else:
                before, after = split_motion(motion, until_s)
                due.append(before)
                held.append(after)
        self._motions = held[-MOST_HELD:]
        # Live, each chunk may be one sample. So many small objects would cost a learner time and memory.
        return [_joined(list(run)) for _, run in groupby(due, lambda motion: motion.angular_velocities is None)]

    def _take_messages(self, until_s: float) -> list[Marker | Event]:
        self._messages.sort(key=_time_s)
        due = [message for message in self._messages if _time_s(message) < until_s]
        self._messages = self._messages[len(due) :][:MOST_HELD]
        return due
