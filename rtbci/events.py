"""The events that rtbci publishes. docs/events.md describes them."""

from typing import Annotated, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field, GetPydanticSchema, WithJsonSchema
from pydantic.dataclasses import dataclass
from pydantic_core import core_schema

__all__ = [
    "P300",
    "ArrayEvent",
    "Belief",
    "Calibration",
    "ChannelQuality",
    "Detection",
    "Erp",
    "Event",
    "Evidence",
    "MarkerCounts",
    "Movement",
    "Peak",
    "Pose",
    "Preview",
    "Quality",
    "ResponseHabits",
    "Revert",
    "Rp",
    "Selection",
    "Signal",
    "Status",
    "StreamStatus",
    "Text",
]

_Array = Annotated[
    NDArray[np.float32],
    GetPydanticSchema(lambda *_: core_schema.any_schema()),
    WithJsonSchema({"type": "array", "items": {"type": "array", "items": {"type": "number"}}}),
]


class Event(BaseModel):
    """What every event has. A type that this version does not know arrives as this class, with its fields."""

    model_config = ConfigDict(extra="allow")

    v: int = 1
    type: str
    source: str = Field("", description="Names the service")
    run: str = Field("", description="New at each start")
    seq: int = Field(0, description="Counts from 0 within a type")
    t: float = Field(description="When the thing happened, in seconds")
    decided_at: float = Field(description="The time of the newest sample used")
    latency_ms: float | None = Field(None, description="Live: from that sample's arrival to publication")
    age_ms: float | None = Field(None, description="Live: from that sample's time to publication")
    stale: bool = Field(False, description="Live: the service was behind; do not act on this")
    recovered: bool = Field(False, description="Missed at first, then fetched by the client; do not act on this")


class ArrayEvent(Event):
    """An event with samples by channels, in microvolts."""

    channels: list[str]
    rate: float
    shape: tuple[int, int]
    data: _Array = Field(default=None, exclude=True, description="A third frame on ZeroMQ")  # type: ignore[arg-type]


class P300(Event):
    """The evidence for a response to one stimulus."""

    type: Literal["p300"] = "p300"
    marker: str
    stimulus_number: int | None = Field(None, description="Which stimulus it answers, counted from 0 in this run")
    log_bayes_factor: float | None = None
    probability: float | None = Field(None, description="Given the calibration's share of targets")
    detected: bool = False
    reason: str | None = Field(None, description="Why no decision was made")
    bad_channels: list[str] = []
    delay_s: float | None = Field(None, description="How far its window was moved, to follow the responses")
    eeg_size: float | None = Field(None, description="What the EEG was divided by, to give it the model's size")


class Detection(Event):
    """A response that the sliding window found; `t` is the estimated stimulus time."""

    type: Literal["detection"] = "detection"
    log_bayes_factor: float


@dataclass(frozen=True)
class ResponseHabits:
    """How this person responds to flashes, as calibration has shown."""

    search_s: Annotated[float, Field(ge=0, le=60, description="From a trial's end to finding the next; 0 if unknown")]
    search_sd_s: Annotated[float, Field(ge=0, le=60, description="How much that varies, or is in doubt")]
    recovery_s: Annotated[float, Field(ge=0, le=10, description="From a response until the next is whole again")]
    neighbour_share: Annotated[float, Field(ge=0, lt=1, description="Of a response, drawn by a neighbouring cell")]


class Selection(Event):
    """The outcome of one trial; `t` is when it began."""

    type: Literal["selection"] = "selection"
    choice: str | None = Field(description="The likeliest choice; null where there is a reason")
    probability: float
    confident: bool
    flashes: int
    reason: str | None = None
    cued: bool = Field(False, description="The trial had a cue, so its choice is not the person's own")
    habits: ResponseHabits | None = Field(None, description="What the evidence was weighed by; null with no model")


class Text(Event):
    """A speller's text has changed, or a command has been carried out."""

    type: Literal["text"] = "text"
    text: str = Field(description="Its last 1,000 characters")
    removed: int = Field(0, description="How many characters went from its end")
    added: str = Field("", description="What was then added")
    command: str | None = Field(None, description="SPEAK, CLEAR, REST, WAKE, CALL, ANSWERED, or a board's name")


class Peak(BaseModel):
    """One wave of one denoised trial."""

    channel: str
    amplitude_uv: float
    latency_s: float | None = Field(description="Null if the trial has no such response")
    response_probability: float | None = Field(description="That it has one; null if the model cannot tell")


class Erp(ArrayEvent):
    """One denoised trial. With a `reason` it has no samples."""

    type: Literal["erp"] = "erp"
    marker: str
    stimulus_number: int | None = Field(None, description="Which stimulus it answers, counted from 0 in this run")
    condition: str | None = Field(None, description="The stimulus's label, which played no part in the estimate")
    method: str
    start_s: float
    peak_channel: str
    amplitude_uv: float | None = None
    latency_s: float | None = Field(None, description="Null if the trial has no response")
    response_probability: float | None = Field(None, description="That it has one; null if the model cannot tell")
    peaks: dict[str, Peak] = Field({}, description="Those of `stages.erp.peaks`, by name")
    reason: str | None = None
    bad_channels: list[str] = []


class Rp(Event):
    """A readiness potential: a movement is about to begin. `t` is the end of the window that shows it."""

    type: Literal["rp"] = "rp"
    log_bayes_factor: float


class Pose(Event):
    """The filtered orientation."""

    type: Literal["pose"] = "pose"
    quaternion: tuple[float, float, float, float] = Field(description="Unit length, w x y z")
    moving: float
    angular_velocity: tuple[float, float, float] = Field((0.0, 0.0, 0.0), description="Radians a second, sensor axes")


class Movement(Event):
    """A movement that the motion stream shows; `t` is its estimated onset."""

    type: Literal["movement"] = "movement"
    intended: float | None = Field(None, description="The probability, from the EEG, that the person made it")
    reason: str | None = Field(None, description="Why `intended` is null")


class Calibration(Event):
    """While learning: a stage has been fitted again, and `t` is when the new model takes effect."""

    type: Literal["calibration"] = "calibration"
    stage: str
    examples: int = Field(description="The labelled stimuli or movements that it has learned from")
    auc: float | None = Field(None, description="Cross-validated; null for a stage that has none")
    ready: bool = Field(description="Good enough to use; the stage decides with it from now on")
    message: str | None = Field(None, description="Why it is not ready, and what to try")


class Revert(Event):
    """A stage goes back to the last model that labels proved, and `t` is when that takes effect."""

    type: Literal["revert"] = "revert"
    stage: str
    reason: str = Field(description="asked, undos, repeats, missed_choices or artefacts")
    changed: bool = Field(description="False if it was asked to, but had that model already")
    message: str


class Signal(ArrayEvent):
    """A chunk of cleaned EEG; `t` is its first sample's time."""

    type: Literal["signal"] = "signal"
    bad_channels: list[str] = Field([], description="Flat, railed, or missing and held at the last value")


class Preview(ArrayEvent):
    """For displays: the cleaned EEG since the last preview, at a low rate."""

    type: Literal["preview"] = "preview"


class Evidence(Event):
    """For displays: a sliding detector's log Bayes factors since the last such event, from `t` on."""

    type: Literal["evidence"] = "evidence"
    detector: str
    rate: float
    values: list[float]
    threshold: float


class Belief(Event):
    """For displays: each choice's probability so far. The rest is the chance that nothing is attended."""

    type: Literal["belief"] = "belief"
    probabilities: dict[str, float]
    flashes: int


class ChannelQuality(BaseModel):
    """One channel over one second, before cleaning."""

    rms: float = Field(description="Microvolts, above 1 Hz")
    hum: float = Field(description="Microvolts RMS at 50 or 60 Hz, whichever is larger")
    flat: bool
    railed: bool
    missing: float = Field(description="The share of samples that were not finite")


class Quality(Event):
    """Each channel's quality."""

    type: Literal["quality"] = "quality"
    channels: dict[str, ChannelQuality]


class StreamStatus(BaseModel):
    """One of the service's inputs."""

    state: str = Field(description="waiting, connecting, silent, ready, stalled, lost or refused")
    name: str | None = None
    message: str | None = None
    rate: float | None = None
    measured_rate: float | None = None
    samples: int = 0
    synchronised: bool = False


class MarkerCounts(BaseModel):
    """What has become of one source's markers. The few that are missing from the sum are about to be merged."""

    received: int = 0
    stimuli: int = 0
    others: int = Field(0, description="Trials, ends, onsets and zeros")
    dropped: dict[str, int] = Field({}, description="Dropped or merged, by the name of the rule")


class Status(Event):
    """The service's heartbeat."""

    type: Literal["status"] = "status"
    state: Literal["waiting", "ready", "stalled", "lost", "stopped"]
    message: str = ""
    behind: bool = False
    streams: dict[str, StreamStatus] = {}
    marker_sources: dict[str, MarkerCounts] = {}
    counters: dict[str, int] = Field({}, description="How often each kind of problem has occurred")
    latency_percentiles_ms: dict[str, float] = {}
    newest_seq: dict[str, int] = {}
    history_port: int | None = Field(None, description="Where missed events can be fetched")
    uptime_s: float | None = Field(None, description="How long this run has been publishing")
