"""Epoch cutting for users' own stages and learners."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np

from rtbci.base.arrays import Floats
from rtbci.base.errors import InputError
from rtbci.stages.contract import Output, Stage
from rtbci.stages.epochs import CuttingStage
from rtbci.streams.eeg.channels import Layout
from rtbci.streams.types import Block, Marker

EARLIEST_S, LATEST_S = -2.0, 5.0


@dataclass(frozen=True)
class Epoch:
    """The EEG around one stimulus, at 125 Hz whatever the amplifier's rate.

    Attributes:
        marker: The stimulus. Only a learner sees its `target`.
        samples: (times, channels) in microvolts, less each channel's mean up to the stimulus. A bad channel is 0.
            It has no rows if there is a `reason`.
        times: (times,), in seconds from the stimulus.
        channels: The labels of the EEG channels. References such as EOG are left out.
        bad_channels: Those that were flat, railed or missing at some point in the epoch.
        decided_at: The time of the newest sample used, for the event that you make of it.
        reason: Why there are no samples, such as "gap"; otherwise None.

    >>> import numpy as np, rtbci
    >>> class Shapes(rtbci.EpochStage):
    ...     def process_epoch(self, epoch):
    ...         print(epoch.samples.shape, epoch.channels, epoch.reason)
    >>> eeg_uv, markers = np.random.default_rng(0).normal(0, 10, (500, 2)), [(1.0, "stimulus"), (1.9, "stimulus")]
    >>> recording = rtbci.Recording.from_arrays(eeg_uv, rate_hz=250, labels=["Cz", "Pz"], markers=markers)
    >>> events = list(rtbci.process({"stages": {"shapes": {"kind": Shapes}}}, recording))
    (126, 2) ['Cz', 'Pz'] None
    (0, 2) ['Cz', 'Pz'] end_of_data
    """

    marker: Marker
    samples: Floats
    times: Floats
    channels: list[str]
    bad_channels: list[str]
    decided_at: float
    reason: str | None = None


class EpochStage(Stage):
    """A stage that gets exactly one `Epoch` for each stimulus, as soon as its EEG has come.

    Override `process_epoch`. For a learner, subclass both this and `Learner`. If you override `__init__`, `start`,
    `process`, `mark` or `interrupt`, call this class's and pass on what it returns.

    Args:
        settings: The keys of the stage's table.

    Attributes:
        epoch_s: Where an epoch begins and ends, in seconds from the stimulus. It must include the stimulus.

    >>> import rtbci
    >>> class Peak(rtbci.EpochStage):
    ...     epoch_s = (-0.1, 0.6)
    ...     def process_epoch(self, epoch):
    ...         if not epoch.reason:
    ...             peak_uv = float(epoch.samples.max())
    ...             yield rtbci.events.Event(type="peak", t=epoch.marker.t, decided_at=epoch.decided_at, uv=peak_uv)
    >>> events = rtbci.process({"stages": {"peak": {"kind": Peak}}}, "second.xdf")
    >>> sum(event.type == "peak" for event in events)
    120
    """

    epoch_s: tuple[float, float] = (-0.2, 0.8)

    def __init__(self, settings: Any) -> None:
        super().__init__(settings)
        start_s, stop_s = self.epoch_s
        if not EARLIEST_S <= start_s <= 0 < 0.1 <= stop_s <= LATEST_S:
            raise InputError(
                f"epoch_s is {self.epoch_s}. Give seconds: a start from {EARLIEST_S:g} to 0, "
                f"and an end from 0.1 to {LATEST_S:g}."
            )
        self.__epochs = _Epochs(SimpleNamespace(start_s=start_s, stop_s=stop_s), self.process_epoch)

    def process_epoch(self, epoch: Epoch) -> Iterable[Output] | None:
        """Take one stimulus's epoch, and return or yield any events."""
        raise NotImplementedError

    def start(self, layout: Layout) -> None:
        self.__epochs.problem_log = self.problem_log
        self.__epochs.start(layout)

    def process(self, block: Block) -> Iterable[Output]:
        return self.__epochs.process(block)

    def mark(self, marker: Marker) -> Iterable[Output]:
        self.__epochs.problem_log = self.problem_log
        return self.__epochs.mark(marker)

    def interrupt(self, reason: str) -> Iterable[Output]:
        return self.__epochs.interrupt(reason)


class _Epochs(CuttingStage):
    """Kept apart from `EpochStage`, so that none of its members becomes a promise or clashes with a user's."""

    def __init__(self, settings: Any, deliver: Callable[[Epoch], Iterable[Output] | None]) -> None:
        super().__init__(settings)
        self._deliver, self._labels = deliver, list[str]()

    def start(self, layout: Layout) -> None:
        self._labels = self.cut_eeg_channels(layout)

    def answer(self, marker: Marker) -> list[Output]:
        assert self.cutter
        cut = self.cutter.cut(marker.onset_s)
        if 2 * cut.bad_count > len(self._labels):
            return self.give_up(marker, "missing_samples")
        bad_channels = [self._labels[column] for column in np.flatnonzero(cut.bad)]
        return list(
            self._deliver(Epoch(marker, cut.samples, self.times, self._labels, bad_channels, cut.newest_s)) or ()
        )

    def decline(self, marker: Marker, reason: str) -> list[Output]:
        nothing = np.empty((0, len(self._labels)))
        return list(self._deliver(Epoch(marker, nothing, self.times, self._labels, [], marker.t, reason)) or ())
