"""What every reader returns."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from numpy.typing import ArrayLike

from rtbci.recordings import arrays
from rtbci.recordings.events.marker_sources import marker_sources
from rtbci.recordings.stream import Stream
from rtbci.streams.markers.merge import count_once


@dataclass(repr=False)
class Recording:
    """EEG with its markers, and any motion, for `calibrate`, `process` and `evaluate`.

    Make one with `Recording.from_arrays`. A file needs none, and neither does an MNE `Raw`: give those as they are.
    A recording can be used any number of times.

    >>> import numpy as np
    >>> eeg_uv = np.random.default_rng(0).normal(0, 10, (2500, 2))
    >>> Recording.from_arrays(eeg_uv, rate_hz=250, labels=["Cz", "Pz"], markers=[(1.5, "target")])
    <Recording "arrays": EEG (2500, 2) at 250 Hz, Markers (1, 1)>
    """

    path: Path
    streams: list[Stream]
    named: bool = False  # its streams have the names that they had on the network

    @classmethod
    def from_arrays(
        cls,
        eeg_uv: ArrayLike,
        *,
        rate_hz: float,
        labels: Iterable[str],
        markers: Iterable[tuple[float, object]] = (),
        times_s: ArrayLike | None = None,
        bad_channels: Iterable[str] = (),
        quaternions: ArrayLike | None = None,
        motion_times_s: ArrayLike | None = None,
    ) -> "Recording":
        """Make a recording from arrays, which are copied.

        Args:
            eeg_uv: (samples, channels) of continuous EEG in microvolts. NaN is a lost sample.
            rate_hz: The EEG's samples per second.
            labels: A name for each column. As in a file, a name such as "EOG1" makes a reference for the
                canceller, and one such as "Trigger" makes a trigger channel.
            markers: Pairs of a time in seconds and a marker: a word such as "target", a code that `[markers]`
                explains, or a trial or flash as JSON text or as a dict.
            times_s: (samples,), each sample's time in seconds, on the markers' clock. A jump in them is a gap.
                By default the first sample is at 0 and the others follow at `rate_hz`.
            bad_channels: The labels of channels that must not be used.
            quaternions: (motion samples, 4), a sensor's orientation as w, x, y, z.
            motion_times_s: (motion samples,), in seconds on the same clock. By default, the EEG's times.

        Raises:
            InputError: If a shape, a type or a unit is wrong, as with a transposed array, EEG in volts, or
                markers timed in samples. The message gives the cure.

        >>> import numpy as np
        >>> eeg_uv = np.random.default_rng(0).normal(0, 10, (2500, 2))
        >>> markers = [(1.5, "target"), (2.0, "nontarget"), (2.5, "nontarget")]
        >>> Recording.from_arrays(eeg_uv, rate_hz=250, labels=["Cz", "Pz"], markers=markers).count_markers()
        Counter({'nontarget': 2, 'target': 1})
        """
        eeg = arrays.eeg_stream(eeg_uv, rate_hz, labels, times_s, bad_channels)
        streams = [eeg, *arrays.markers_beside(eeg, markers), *arrays.motion_beside(eeg, quaternions, motion_times_s)]
        return cls(Path(arrays.NAME), streams)

    def count_markers(self) -> Counter[str]:
        """How often each marker occurs, in all marker streams and trigger channels.

        >>> from numpy.random import default_rng
        >>> eeg_uv = default_rng(0).normal(0, 10, (500, 1))
        >>> Recording.from_arrays(eeg_uv, rate_hz=250, labels=["Cz"], markers=[(1, 7)]).count_markers()
        Counter({'7': 1})
        """
        return count_once(marker_sources(self.streams))

    def __repr__(self) -> str:
        parts = []
        for stream in self.streams:
            pace = f" at {stream.info.rate_hz:g} Hz" if stream.info.rate_hz else ""
            parts.append(f"{stream.info.type} {stream.samples, len(stream.info.channels)}{pace}")
        return f'<Recording "{self.path}": {", ".join(parts)}>'
