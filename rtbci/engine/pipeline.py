"""The one pipeline: chunks in, events out. It opens no socket, starts no thread and reads no clock.

The tracker only reads what the EEG stages hold, so a second thread may push the motion.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from rtbci.base.arrays import Floats
from rtbci.base.errors import Problems, log
from rtbci.engine.assembly import build_learning, build_stage
from rtbci.engine.backlog import split_motion
from rtbci.engine.chain import StageChain
from rtbci.engine.config import Config
from rtbci.engine.learning import Learning
from rtbci.engine.matching import match_config
from rtbci.engine.model import Model
from rtbci.events import Event
from rtbci.kernels.flags import DOUBTFUL
from rtbci.stages.contract import Stage
from rtbci.streams.clock import ClockFit, TimedRows
from rtbci.streams.eeg.channels import Layout, map_channels, relabel
from rtbci.streams.eeg.input import EegInput, QualityMeter, SignalMaker, most_rows
from rtbci.streams.eeg.units import check_unit
from rtbci.streams.info import Channel, StreamInfo
from rtbci.streams.markers.input import MarkerInput
from rtbci.streams.motion.input import MotionStreams
from rtbci.streams.motion.settings import MOTION_ROLES


class Pipeline:
    def __init__(
        self,
        config: Config,
        stages: Sequence[Stage],
        channels: Sequence[str] | None = None,
        learning: Learning | None = None,
    ) -> None:
        """`stages` begin with those of the config. `channels` fixes the EEG channels and their order."""
        self.config, self.learning = config, learning
        self.problems = learning.problem_log if learning else Problems()
        for warning in config.slow_wave_warnings():
            self.problems.report("high_pass", warning, each=True)
        self.channels, self.channels_asker = channels, "the model"
        self.layout: Layout | None = None
        self.eeg_headers: list[Channel] = []  # what the stream says of each channel in the layout
        self.chain = StageChain(config, stages, learning, self.problems)
        self.stages = self.chain.stages
        self.markers = MarkerInput(config.markers, config.streams.markers, self.problems)
        readers = [one.stage_type for one in config.stages if one.stage_type.mark is not Stage.mark]
        self.markers.are_read = bool(readers) or any(one.stage_type.learner_type for one in config.stages)
        self.markers.stimuli_are_needed = any(one.required_stream != "motion" for one in readers)
        self._motion = MotionStreams({role: choice[0] for role, choice in config.inputs().items()}, self.problems)
        self._model_rate_hz: float | None = None

    @classmethod
    def for_use(cls, config: Config, model: Model | None, *observers: Stage, learn: Path | None = None) -> "Pipeline":
        """With `learn`, every stage that learns does so from the labels as they come, and the model is kept there."""
        config = match_config(config, model) if model else config
        stages = [build_stage(stage, model, learning=learn is not None) for stage in config.stages]
        pipeline = cls(config, [*stages, *observers], learning=build_learning(config, stages, model, learn))
        on_eeg = [one.key for one in config.stages if one.stage_type.learner_type and not one.follows_motion]
        if model and model.channels and model.fitted.keys() & on_eeg:
            pipeline.channels, pipeline._model_rate_hz = model.channels, model.manifest.rate_hz
        return pipeline

    def connect(self, role: str, info: StreamInfo, source: int = 0) -> None:
        """Get ready for a stream, or raise `InputError` if it does not fit. `source` tells those of a role apart."""
        if role == "eeg":
            self._connect_eeg(info)
        elif role in MOTION_ROLES:
            self._motion.connect(role, info)
        else:
            self.markers.connect_stream(info, source)

    def _connect_eeg(self, info: StreamInfo) -> None:
        selector = self.config.streams.eeg
        channel_map = map_channels(info, selector, self.channels, self.channels_asker)
        layout = replace(channel_map.layout, marker_lag_s=self.config.markers.lag_s)
        self.chain.start(layout)
        for warning in channel_map.warnings:
            self.problems.report("stream_header", warning, each=True)
        self.layout = layout
        self.eeg_headers = [info.channels[column] for column in channel_map.columns]
        if self.learning:  # what has been learned so far is about these channels
            self.channels = layout.labels
        if self._model_rate_hz not in (None, layout.rate_hz):
            log.info(
                "the model was calibrated at %g Hz; this EEG, at %g Hz, is resampled.",
                self._model_rate_hz,
                layout.rate_hz,
            )
        self._signal = SignalMaker(layout) if self.config.publish.signal else None
        self._width, self._offset_s = len(info.channels), selector.offset_s
        self._clock = ClockFit(layout.rate_hz, most_rows(layout))
        self._eeg = EegInput(channel_map, self.problems)
        self._meter = QualityMeter(layout)
        self._microvolts_per_unit = next(scale for scale in channel_map.scales if not math.isnan(scale))
        self.markers.connect_eeg(info, relabel(info, selector), channel_map.columns)

    def push_eeg(self, rows: Floats, stamps: Floats) -> Iterator[Event]:
        """`rows` are (samples, the stream's channels), float64 and C-contiguous."""
        for run in self._clock.fit(rows, stamps + self._offset_s if self._offset_s else stamps):
            # Live, this runs for every sample, and few of them meet a new model.
            has_update = self.learning and self.learning.for_eeg.is_due(run[1].item(-1))
            yield from self._run_and_update(run) if has_update else self._run(run)

    def push_markers(self, rows: Sequence[Sequence[Any]], stamps: Iterable[float], source: int = 0) -> Iterator[Event]:
        for marker in self.markers.read_stream(rows, stamps, source):
            yield from self.chain.mark(marker)

    def push_marker_text(self, text: str, t: float) -> Iterator[Event]:
        for marker in self.markers.read_text(text, t):
            yield from self.chain.mark(marker)

    def push_motion(self, rows: Floats, stamps: Floats, role: str = "motion") -> Iterator[Event]:
        if not (motion := self._motion.convert(role, rows, stamps)):
            return
        while self.learning and (due := self.learning.for_motion.take(motion.times.item(-1))):
            before, motion = split_motion(motion, due[0])
            yield from self.chain.process_motion(before) if len(before.times) else ()
            yield from self.chain.update(*due)
        yield from self.chain.process_motion(motion)

    def interrupt(self, reason: str) -> Iterator[Event]:
        """The EEG has stopped: use what is held, and answer every stimulus that still waits."""
        if self.layout:
            for run in self._clock.fit(np.empty((0, self._width)), np.empty(0), final=True):
                yield from self._run_and_update(run)
        yield from self._interrupt_stages(reason)

    def declare_gap(self) -> Iterator[Event]:
        """The next EEG does not follow on from the last, whatever its stamps say."""
        yield from self.interrupt("gap")
        if self.layout:
            self._eeg.mark_break()

    def finish(self) -> Iterator[Event]:
        yield from self.interrupt("end_of_data")
        yield from self.chain.call_each(lambda stage: stage.end_of_data())

    def status_messages(self) -> list[str]:
        """What the stages want the user to know now. Any thread may ask."""
        return [message for stage in self.stages if (message := stage.status_message())]

    def display(self) -> Iterator[Event]:
        for stage in self.stages:
            yield from stage.display_events()

    def _run_and_update(self, run: TimedRows) -> Iterator[Event]:
        """New models take effect between the same two samples, however the samples were chunked."""
        rows, times, step_s, off_rate = run
        while self.learning and (due := self.learning.for_eeg.take(times.item(-1))):
            if cut := int(np.searchsorted(times, due[0])):
                yield from self._run((rows[:cut], times[:cut], step_s, off_rate))
                rows, times, step_s = rows[cut:], times[cut:], 0.0
            yield from self.chain.update(*due)
        yield from self._run((rows, times, step_s, off_rate))

    def _run(self, run: TimedRows) -> Iterator[Event]:
        rows, times, step_s, off_rate = run
        if step_s or off_rate:
            yield from self._break(step_s, off_rate)
        for marker in self.markers.read_eeg(rows, times):
            yield from self.chain.mark(marker)
        block, flags = self._eeg.convert(rows, times)
        quality = self._meter.add(block)
        # EEG that is off its rate is still cleaned and shown, but no stage decides on it or keeps it to learn from.
        for place, process in self.chain.cleaning_only if off_rate else self.chain.cleaning:
            if outputs := process(block):
                yield from self.chain.route(outputs, place)
        if self._signal:
            yield self._signal.describe(block, damaged=bool(flags & DOUBTFUL))
        if not off_rate:
            for place, process in self.chain.deciding:
                if outputs := process(block):
                    yield from self.chain.route(outputs, place)
        if quality:
            check_unit(quality, self._microvolts_per_unit, self.problems)
            self._clock.warn_of_lumps(self.problems)
            yield quality

    def _break(self, step_s: float, off_rate: bool) -> Iterator[Event]:
        assert self.layout
        reason = "gap" if step_s >= 0 else "clock_step"
        if step_s:
            self.problems.report(
                reason, f"the EEG's stamps jump by {step_s:+.3f} s; windows across such jumps are void."
            )
            self._eeg.mark_break()
        if off_rate:
            reason = "rate_mismatch"
            self.problems.report(
                reason,
                f"the EEG does not come at its stated {self.layout.rate_hz:g} Hz, so any decisions are withheld. "
                "Check the link, or correct streams.eeg.rate; `rtbci streams` measures it.",
            )
        yield from self._interrupt_stages(reason)

    def _interrupt_stages(self, reason: str) -> Iterator[Event]:
        for marker in self.markers.flush(reason):
            yield from self.chain.mark(marker)
        yield from self.chain.call_each(lambda stage: stage.interrupt(reason))
