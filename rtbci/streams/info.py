"""What a stream says about itself, in the XML that LSL and XDF share."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any
from xml.etree import ElementTree

from rtbci.base.errors import InputError
from rtbci.base.limits import MAX_CHANNELS, MAX_RATE_HZ
from rtbci.devices.device import Device
from rtbci.devices.table import device_that_sends
from rtbci.streams.channel_list import Fields, listed_channels

NUMBER_FORMATS = {"float32": "<f4", "double64": "<f8", "int8": "i1", "int16": "<i2", "int32": "<i4", "int64": "<i8"}
EVENTS_TYPE = "rtbci.events"  # the stream in which a recording keeps the service's own events
TRUTH_TYPE = "MoCapTruth"  # the true orientation, where a recording knows it
TRIGGER_TYPE = "stim"  # a channel of event codes
OTHER_TYPE = "other"  # a channel that is known to be neither a signal nor a trigger, whatever its label
BAD = "bad"

Position = tuple[float, float, float]  # in metres from the middle of the head: to the right ear, the nose and the top
HEAD_RADIUS_M = 0.095  # for a file that gives only directions
_AXES = "XYZ"


@dataclass(frozen=True)
class Channel:
    label: str = ""
    unit: str = ""
    type: str = ""
    status: str = ""  # BAD, if whoever made the recording marked it as unusable
    alias: str = ""  # also finds it: its name in the table of devices, or the one by which older models know it
    position: Position | None = field(default=None, compare=False)

    @property
    def bad(self) -> bool:
        return self.status == BAD


def as_position(coordinates: Iterable[Any], metres_each: float = 1.0) -> Position | None:
    """None for what files give where they know none: nothing, zeros, NaN, or a point that is on no head."""
    try:
        x, y, z = (float(one) * metres_each for one in coordinates)
    except (TypeError, ValueError):
        return None
    return (x, y, z) if 0.01 < math.hypot(x, y, z) < 0.5 else None


@dataclass(frozen=True)
class StreamInfo:
    name: str
    type: str
    channels: tuple[Channel, ...]
    rate_hz: float | None = None  # None: irregular or unknown
    format: str = "float32"
    source_id: str = ""
    hostname: str = ""
    speed: float = 1.0  # of a replay, whose stamps then drift away from the clock on purpose
    listed: int | None = field(default=None, compare=False)  # how many channels its header lists, if that is wrong

    def __str__(self) -> str:
        details = [f"type {self.type}"]
        if self.source_id:
            details.append(f"source_id {self.source_id}")
        if self.hostname:
            details.append(f"on {self.hostname}")
        return f'"{self.name}" ({", ".join(details)})'

    @property
    def device(self) -> Device | None:
        return device_that_sends(self.name, self.type, len(self.channels))

    def check_limits(self) -> None:
        if self.format != "string" and self.format not in NUMBER_FORMATS:
            raise InputError(f'stream "{self.name}" has the unknown format "{self.format}". Restart its program.')
        if not 0 < len(self.channels) <= MAX_CHANNELS:
            raise InputError(
                f'stream "{self.name}" has {len(self.channels)} channels; 1 to {MAX_CHANNELS} are allowed. '
                "Send fewer in one stream."
            )
        if (self.rate_hz or 0) > MAX_RATE_HZ:
            raise InputError(f'stream "{self.name}" is faster than the limit of {MAX_RATE_HZ} Hz. Lower its rate.')


def parse_header(xml: str) -> StreamInfo:
    try:
        root = ElementTree.fromstring(xml)
        count = int(root.findtext("channel_count", ""))
        rate_hz = float(root.findtext("nominal_srate") or 0)
        speed = float(root.findtext("desc/replay/speed") or 1)
    except (ElementTree.ParseError, ValueError) as error:
        raise InputError(f"a stream's header is damaged ({error}). Check the program that wrote it.") from None
    if not 0 <= count <= 1_000_000:
        raise InputError(f"a stream's header is damaged: it claims {count} channels. Check the program that wrote it.")

    def text(node: ElementTree.Element, tag: str) -> str:
        return (node.findtext(tag) or "").strip()

    listed = listed_channels(root, count)
    channels = [*map(_channel, listed[:count]), *[Channel()] * (count - len(listed))]
    if len(root.findall("desc/channels/channel")) != count:  # earlier releases read no other list
        channels = [replace(one, alias=f"ch{number}") if one.label else one for number, one in enumerate(channels, 1)]
    return StreamInfo(
        name=text(root, "name"),
        type=text(root, "type"),
        channels=tuple(channels),
        rate_hz=rate_hz if 0 < rate_hz < math.inf else None,
        format=text(root, "channel_format"),
        source_id=text(root, "source_id"),
        hostname=text(root, "hostname"),
        speed=speed,
        listed=len(listed) if any(listed) and len(listed) != count else None,
    )


def _channel(fields: Fields) -> Channel:
    known = {tag: fields.get(tag, "") for tag in ("type", "status", "alias")}
    label = fields.get("label") or fields.get("name", "")
    position = as_position((fields.get(f"location/{axis.casefold()}") for axis in _AXES), 1e-3)
    return Channel(label, fields.get("unit") or fields.get("units", ""), **known, position=position)


def channel_fields(info: StreamInfo) -> list[Fields]:
    """The list for a header. What is not known is left out, since other programs' readers fail on empty fields."""
    fields = [
        {tag: value for tag, value in vars(channel).items() if value and tag != "position"} for channel in info.channels
    ]
    if any("label" in one for one in fields):  # MNELAB's reader also fails where only some channels have labels
        fields = [{"label": f"ch{number}"} | one for number, one in enumerate(fields, 1)]
    return fields if any(fields) else []


def with_device_channels(info: StreamInfo) -> StreamInfo:
    """A header that labels no channel, completed from the table of devices."""
    device = info.device
    if device is None or not device.labels or any(channel.label for channel in info.channels):
        return info
    names = (*device.labels, *device.other_labels)
    channels = [replace(channel, alias=name) for channel, name in zip(info.channels, names, strict=True)]
    eeg = [replace(channel, unit=channel.unit or device.unit) for channel in channels[: len(device.labels)]]
    others = [replace(channel, type=OTHER_TYPE) for channel in channels[len(device.labels) :]]
    return replace(info, channels=(*eeg, *others))


def write_header(info: StreamInfo) -> str:
    root = ElementTree.Element("info")
    for tag, value in {
        "name": info.name,
        "type": info.type,
        "channel_count": len(info.channels),
        "nominal_srate": info.rate_hz or 0,
        "channel_format": info.format,
        "source_id": info.source_id,
        "hostname": info.hostname,
    }.items():
        ElementTree.SubElement(root, tag).text = str(value)
    description = ElementTree.SubElement(root, "desc")
    if listed := channel_fields(info):
        channels = ElementTree.SubElement(description, "channels")
        for fields, channel in zip(listed, info.channels, strict=True):
            node = ElementTree.SubElement(channels, "channel")
            for tag, value in fields.items():
                ElementTree.SubElement(node, tag).text = value
            if channel.position:
                location = ElementTree.SubElement(node, "location")
                for axis, metres in zip(_AXES, channel.position, strict=True):
                    ElementTree.SubElement(location, axis).text = f"{1000 * metres:.3f}"
    return '<?xml version="1.0"?>' + ElementTree.tostring(root, encoding="unicode")
