"""The pipeline in a loop of the user's own, with no LSL."""

import math
from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rtbci.base.arrays import Floats
from rtbci.base.encoding import Numbering
from rtbci.base.errors import InputError
from rtbci.engine.config import ConfigSource
from rtbci.engine.model import ModelSource
from rtbci.events import Event
from rtbci.offline.api import FilePath, assemble_pipeline
from rtbci.recordings.arrays import timed_text
from rtbci.streams.arrays import as_numbers, check_eeg, check_labels, check_microvolts, check_rate, check_times
from rtbci.streams.eeg.roles import is_signal
from rtbci.streams.info import Channel, StreamInfo

UNIT_CHECK_SAMPLES = 50


class Decoder:
    """The pipeline for a loop of your own: hand it samples and markers, and it hands back events.

    It gives the same events as `process` and the service, however the samples are chunked. Each method returns a list
    of the classes in `rtbci.events`. Use it from one thread; it fits new models on a thread of its own.

    Args:
        config: A preset's name such as "p300", the path of a TOML file, or the same tables as a dict.
        model: A `Model` or its path, if a stage needs one. It is never changed.
        labels: A name for each column of the EEG.
        rate_hz: The EEG's samples per second.
        motion_labels: A name for each column that `push_motion` gets, such as `["qw", "qx", "qy", "qz"]`.
        motion_rate_hz: The motion sensor's samples per second, if it is regular.
        learn: Calibrate from labelled markers as they come, starting from `model` or from nothing, and keep the
            model in this file.
        overrides: Changes to the config as for `--set`.

    Raises:
        InputError: If the config or the model is wrong, or the model needs a channel that `labels` lacks.

    >>> import numpy as np, rtbci
    >>> model = rtbci.load_model("me.model")
    >>> decoder = rtbci.Decoder("p300", model, labels=model.channels, rate_hz=250)
    >>> eeg_uv = np.random.default_rng(0).normal(0, 10, (750, len(model.channels)))
    >>> events = decoder.mark("stimulus", 1.0)
    >>> for start in range(0, 750, 10):
    ...     events += decoder.push(eeg_uv[start : start + 10], np.arange(start, start + 10) / 250)
    >>> [event.t for event in events + decoder.finish() if event.type == "p300"]
    [1.0]
    """

    def __init__(
        self,
        config: ConfigSource,
        model: ModelSource | None = None,
        *,
        labels: Iterable[str] | None = None,
        rate_hz: float | None = None,
        motion_labels: Iterable[str] | None = None,
        motion_rate_hz: float | None = None,
        learn: FilePath | None = None,
        overrides: Sequence[str] = (),
    ) -> None:
        pipeline = self._pipeline = assemble_pipeline(config, model, overrides, learn)
        if pipeline.learning:
            pipeline.learning.fit_in_background()
        self._numbering, self._finished = Numbering(pipeline.config.publish.source), False
        self._eeg: StreamInfo | None = None
        self._motion: StreamInfo | None = None
        self._newest_s = -math.inf
        # With a unit in the config, the samples are rightly not in microvolts.
        self._unchecked: list[Floats] | None = None if pipeline.config.streams.eeg.unit else []
        if labels is not None and rate_hz is not None:
            channels = tuple(Channel(label, "microvolts") for label in check_labels(labels))
            self._eeg = StreamInfo("decoder", "EEG", channels, check_rate(rate_hz), "double64")
            pipeline.connect("eeg", self._eeg)
        elif motion_labels is None or labels is not None:
            raise InputError('a Decoder needs labels and rate_hz, as in labels=["Cz", "Pz"], rate_hz=250.')
        if motion_labels is not None:
            channels = tuple(Channel(label) for label in check_labels(motion_labels, "motion_labels"))
            motion_rate_hz = None if motion_rate_hz is None else check_rate(motion_rate_hz)
            self._motion = StreamInfo("decoder-motion", "MoCap", channels, motion_rate_hz, "double64")
            pipeline.connect("motion", self._motion)

    def push(self, eeg_uv: ArrayLike, times: ArrayLike | None = None) -> list[Event]:
        """Take the next EEG, and return the events that it completes.

        Args:
            eeg_uv: (samples, channels) in microvolts, with any number of samples. NaN is a lost sample.
            times: (samples,), each sample's time in seconds on the markers' clock. A jump is a gap. By default the
                samples follow on from the last, and the first is at 0.

        Raises:
            InputError: If a shape, a type or a unit is wrong.
        """
        self._check_running()
        if self._eeg is None or self._eeg.rate_hz is None:
            raise InputError("this Decoder was made for motion alone. Give it labels and rate_hz to push EEG.")
        samples, rate_hz = check_eeg(eeg_uv, len(self._eeg.channels)), self._eeg.rate_hz
        if not len(samples):
            return []
        if times is None:
            first_s = self._newest_s + 1 / rate_hz if math.isfinite(self._newest_s) else 0.0
            stamps = first_s + np.arange(len(samples)) / rate_hz
        else:
            stamps = np.array(check_times(times, len(samples), rate_hz))
        if self._unchecked is not None:
            self._unchecked.append(samples[:, [is_signal(channel) for channel in self._eeg.channels]])
            if sum(map(len, self._unchecked)) >= UNIT_CHECK_SAMPLES:
                first_samples, self._unchecked = np.concatenate(self._unchecked), []
                check_microvolts(first_samples)
                self._unchecked = None
        self._newest_s = stamps.item(-1)
        return self._collect(self._pipeline.push_eeg(np.require(samples, float, ["C", "A", "W"]), stamps))

    def mark(self, marker: str | int | Mapping[str, Any], t: float) -> list[Event]:
        """Take a marker, before its EEG or up to ten seconds after it.

        Args:
            marker: A word such as "stimulus", a code that `[markers]` explains, or a trial or flash as JSON or a dict.
            t: Its time in seconds, on the samples' clock.
        """
        self._check_running()
        if isinstance(t, str | Mapping) and isinstance(marker, Real):
            raise InputError('mark takes the marker first and then its time, as in mark("stimulus", 1.5).')
        time_s, text = timed_text((t, marker))
        return self._collect(self._pipeline.push_marker_text(text, time_s))

    def push_motion(self, samples: ArrayLike, times: ArrayLike) -> list[Event]:
        """Take the next motion samples, and return their poses and any movement.

        Args:
            samples: (samples, channels), with a column for each of `motion_labels`.
            times: (samples,), in seconds on the EEG's clock.
        """
        self._check_running()
        if self._motion is None:
            raise InputError('this Decoder takes no motion. Give it motion_labels, such as ["qw", "qx", "qy", "qz"].')
        rows, width = np.array(as_numbers(samples, "samples"), order="C"), len(self._motion.channels)
        if rows.ndim != 2 or rows.shape[1] != width:
            raise InputError(f"samples has the shape {rows.shape}, where (samples, {width}) is needed.")
        return self._collect(self._pipeline.push_motion(rows, np.array(check_times(times, len(rows)))))

    def finish(self) -> list[Event]:
        """End the run: answer every stimulus and trial that still waits, and with `learn`, write the last model."""
        if self._finished:
            return []
        self._finished = True
        return self._collect(self._pipeline.finish())

    def _check_running(self) -> None:
        if self._finished:
            raise InputError("this Decoder has finished. Make a new one for another run.")

    def _collect(self, events: Iterable[Event]) -> list[Event]:
        return [self._numbering.stamp(event) for event in events]
