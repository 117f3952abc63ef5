"""Which of a recording's streams feed which of the pipeline's inputs."""

from functools import partial

import numpy as np

from rtbci.base.errors import InputError
from rtbci.engine.config import Config
from rtbci.engine.pipeline import Pipeline
from rtbci.recordings.events.sidecars import find_events_file, with_events
from rtbci.recordings.formats.parts import as_parts, join_parts
from rtbci.recordings.recording import Recording
from rtbci.recordings.stream import Stream, scaled
from rtbci.streams.arrays import unlikely_size
from rtbci.streams.eeg.channels import ChannelMap, labels_of, map_channels, microvolts_per
from rtbci.streams.eeg.roles import is_trigger, plain
from rtbci.streams.info import EVENTS_TYPE
from rtbci.streams.motion.settings import MOTION_ROLES
from rtbci.streams.selectors import StreamSelector, carries_markers, is_service_output


def choose_streams(pipeline: Pipeline, recording: Recording) -> dict[str, list[Stream]]:
    """By role, in the order of pushing: markers first, so that none is late, and motion after the EEG of its time."""
    inputs = pipeline.config.inputs()
    if pipeline.config.markers.file and "markers" in inputs:
        recording = with_events(recording, find_events_file(recording, pipeline.config.markers.file))
    streams = [stream for stream in recording.streams if stream.samples]
    chosen = {}
    if "markers" in inputs:
        chosen["markers"] = _marker_streams(pipeline, streams, recording.named, required=inputs["markers"][1])
    if "eeg" in inputs and not _is_motion_alone(pipeline.config, recording):
        chosen["eeg"] = _eeg_streams(pipeline, _parts(pipeline, streams, recording.named, inputs["eeg"][0]), recording)
    for role in MOTION_ROLES:
        if role in inputs and recording.named:
            chosen[role] = _parts(pipeline, streams, True, inputs[role][0])
        elif role in inputs:
            chosen[role] = [_stream_with_motion(streams, pipeline.config.streams.motion)]
    if "markers" in inputs:
        used = {stream.info.name for own in chosen.values() for stream in own}
        _report_unread_triggers(pipeline, [stream for stream in streams if stream.info.name not in used])
    return chosen


def _report_unread_triggers(pipeline: Pipeline, unused: list[Stream]) -> None:
    """Codes may also lie in a channel of some other device's stream, or in a stream of a few irregular numbers."""
    for info in (stream.info for stream in unused if not carries_markers(stream.info)):
        if info.type.casefold() == EVENTS_TYPE or is_service_output(info):
            continue
        labels = [label for label, channel in zip(labels_of(info), info.channels, strict=True) if is_trigger(channel)]
        if info.rate_hz is None and len(info.channels) <= 2 and info.format != "string":
            labels = labels or labels_of(info)
        if labels:
            message = (
                f'the channel "{labels[0]}" of stream "{info.name}" is not read. If it holds the markers, '
                "name them in streams.markers.name and streams.markers.channel."
            )
            pipeline.problems.report("marker_source_unused", message, each=True)


def _is_motion_alone(config: Config, recording: Recording) -> bool:
    """A table of motion takes its rate from streams.eeg.rate too, which is no demand for EEG."""
    needed = {stage.stage_type.required_stream for stage in config.stages}
    has_eeg = any(stream.info.type == "EEG" for stream in recording.streams)
    return "motion" in needed and not ("eeg" in needed or config.publish.signal or recording.named or has_eeg)


def _warn(pipeline: Pipeline, message: str) -> None:
    pipeline.problems.report("stream_header", message, each=True)


def _marker_streams(pipeline: Pipeline, streams: list[Stream], named: bool, required: bool) -> list[Stream]:
    selector, infos = pipeline.config.streams.markers, [stream.info for stream in streams]
    if not named and not any(map(selector.matches, infos)):  # the config's names are for the network
        selector = type(selector)()
    chosen, passed_over = selector.choose(infos)
    if named and required and not chosen:
        raise selector.none_found(infos)
    if passed_over:
        message = selector.describe_passed_over([infos[place] for place in passed_over])
        pipeline.problems.report("marker_source_unused", message, each=True)
    return [streams[place] for place in chosen]


def _parts(pipeline: Pipeline, streams: list[Stream], named: bool, selector: StreamSelector) -> list[Stream]:
    """One stream, or the parts of one that came back with another header, longest first."""
    if not named:  # the config's names are for the network; such a file has one stream of each kind
        selector = type(selector)()
    found = [stream for stream in streams if selector.matches(stream.info)]
    if not found:
        raise selector.none_found([stream.info for stream in streams]) if named else _no_such_stream(selector.role)
    parts = as_parts(found, partial(_warn, pipeline)) if len(found) > 1 else found
    if parts is None:
        raise selector.several_found([stream.info for stream in found])
    return parts


def _no_such_stream(role: str) -> InputError:
    return InputError(
        f"there is no {role} stream. Use a config (`rtbci init`) without [streams.{role}] "
        "and without the stages that need it."
    )


def _stream_with_motion(streams: list[Stream], selector: StreamSelector) -> Stream:
    """In a file without stream names: the motion stream, unless the channels named for it lie among the EEG."""
    named = [one for value in selector.model_dump().values() if isinstance(value, list) for one in value]
    labels = {plain(one) for one in named if isinstance(one, str)}
    numeric = [stream for stream in streams if stream.info.format != "string"]
    if not numeric:
        raise _no_such_stream("motion")
    return max(numeric, key=lambda one: (labels <= set(map(plain, labels_of(one.info))), one.info.type == "MoCap"))


def _eeg_streams(pipeline: Pipeline, parts: list[Stream], recording: Recording) -> list[Stream]:
    """The longest part that fits the config and the model sets the channels for the others."""
    selector, refusals = pipeline.config.streams.eeg, []
    for part in parts:
        if not part.timed:
            return [part]  # refused when it is played, in words that suit a file
        try:
            channel_map = map_channels(part.info, selector, pipeline.channels, pipeline.channels_asker)
        except InputError as error:
            refusals.append(error)
            continue
        if pipeline.channels is None and not selector.channels:
            for warning in part.warnings:
                _warn(pipeline, warning)
        if not recording.named and selector.unit:
            return [_in_plausible_unit(pipeline, part, channel_map)]
        return join_parts(part, parts, channel_map.columns, partial(_warn, pipeline))
    raise refusals[0]


def _in_plausible_unit(pipeline: Pipeline, stream: Stream, channel_map: ChannelMap) -> Stream:
    """A config's unit may be meant for the live stream. If only the file's own gives EEG of a likely size, it holds."""
    columns, channels = channel_map.columns, stream.info.channels
    stated = np.array([microvolts_per(channels[column].unit) or np.nan for column in columns])
    rows = next(stream.chunks())[0][:, columns]
    if np.isnan(stated).any() or unlikely_size(rows * stated) or not unlikely_size(rows * channel_map.scales):
        return stream
    _warn(
        pipeline,
        f'streams.eeg.unit would make "{stream.info.name}" far too small or large for EEG, so the file\'s own unit, '
        f"{channels[columns[0]].unit}, is used.",
    )
    return scaled(stream, columns, stated / channel_map.scales)
