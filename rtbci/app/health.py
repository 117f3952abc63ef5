"""What is wrong, in plain words: with one electrode, or with the whole chain from amplifier to service."""

import math
import statistics
from collections import deque
from collections.abc import Sequence, Set
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from rtbci.events import ChannelQuality, Event, Preview, Quality, Status
from rtbci.streams.eeg.scalp import scalp_positions


@dataclass(frozen=True)
class _HealthLimits:
    """The amber and red limits are the monitor's. The times let flashing stop within two seconds."""

    fair_noise_uv: float = 60.0
    bad_noise_uv: float = 150.0
    fair_hum_uv: float = 40.0
    bad_hum_uv: float = 200.0
    least_uv: float = 0.3  # below any scalp signal, so the unit must be wrong
    useless_uv: float = 400.0  # beyond blinks and chewing, which must not stop the flashing
    reports: int = 3  # an electrode is judged by its middling second of these, so that a blink does not count
    no_samples_s: float = 1.3  # some amplifiers send half a second at a time
    no_heartbeat_s: float = 1.5


LIMITS = _HealthLimits()
_CHOOSE_UNIT = "Go back to the amplifier, and choose another unit."


class ElectrodeGrade(NamedTuple):
    grade: Literal["good", "fair", "bad"]
    finding: str
    advice: str = ""


@dataclass(frozen=True)
class Fault:
    part: Literal["amplifier", "sensor", "service", "signal", "starting", "ended"]
    title: str
    advice: str


def _noise_uv(channel: ChannelQuality) -> float:
    return math.sqrt(max(0.0, channel.rms**2 - channel.hum**2))


def grade_electrode(label: str, seconds: Sequence[ChannelQuality]) -> ElectrodeGrade:
    """One electrode, from its last few `quality` reports."""
    newest = seconds[-1]
    noise_uv = statistics.median_low(map(_noise_uv, seconds))
    hum_uv = statistics.median_low(one.hum for one in seconds)
    if newest.railed:
        return ElectrodeGrade(
            "bad", "Off the scale", "It is probably not touching the skin. Part the hair, and press it down."
        )
    if newest.flat:
        return ElectrodeGrade("bad", "No signal", "Its lead is probably unplugged, or the channel is switched off.")
    if newest.missing:
        return ElectrodeGrade("bad", "Samples are missing", "Charge the amplifier, or bring it closer to its receiver.")
    if noise_uv < LIMITS.least_uv:
        return ElectrodeGrade("bad", "Far too small", f"The unit is probably wrong. {_CHOOSE_UNIT}")
    if hum_uv > LIMITS.fair_hum_uv and hum_uv > noise_uv:
        grade: Any = "bad" if hum_uv > LIMITS.bad_hum_uv else "fair"
        return ElectrodeGrade(grade, "Mains hum", "The contact is probably poor. Add gel, and keep power cables away.")
    if noise_uv > LIMITS.fair_noise_uv and "eog" not in label.casefold():
        grade = "bad" if noise_uv > LIMITS.bad_noise_uv else "fair"
        return ElectrodeGrade(
            grade, "Noisy", "It may be loose, or a muscle is tense. Seat it again, and relax the jaw."
        )
    return ElectrodeGrade("good", "Good")


def _is_useless(channel: ChannelQuality) -> bool:
    return channel.flat or channel.railed or channel.missing > 0.5 or _noise_uv(channel) > LIMITS.useless_uv


class Health:
    """Follows one run of the service."""

    def __init__(self) -> None:
        self.status: Status | None = None
        self.electrodes: list[dict[str, Any]] = []  # for the page
        self._reports: deque[Quality] = deque(maxlen=LIMITS.reports)
        self._heard_s = self._samples_s = -math.inf

    def hear(self, event: Event, now_s: float) -> None:
        self._heard_s = now_s
        if isinstance(event, Status):
            self.status = event
        elif isinstance(event, Preview):
            self._samples_s = now_s
        elif isinstance(event, Quality):
            if self._reports and self._reports[-1].channels.keys() != event.channels.keys():
                self._reports.clear()
            self._reports.append(event)
            self.electrodes = self._grade_electrodes()

    @property
    def has_signal(self) -> bool:
        return bool(self._reports)

    def useless_channels(self) -> set[str]:
        channels = self._reports[-1].channels if self._reports else {}
        return {label for label, channel in channels.items() if _is_useless(channel)}

    def recording_state(self, now_s: float) -> Literal["waiting", "on", "failed"]:
        counters = self.status.counters if self.status else {}
        if counters.get("recording_failed", 0) > counters.get("recording_resumed", 0):
            return "failed"
        return "on" if now_s - self._samples_s < LIMITS.no_samples_s else "waiting"

    def _grade_electrodes(self) -> list[dict[str, Any]]:
        labels = self._reports[-1].channels
        grades = {
            label: grade_electrode(label, [report.channels[label] for report in self._reports]) for label in labels
        }
        places = dict(zip(labels, scalp_positions(list(labels)), strict=True))
        return [{"label": label, "place": places[label], **one._asdict()} for label, one in grades.items()]

    def fault(self, now_s: float, unused: Set[str] = frozenset()) -> Fault | None:
        """Why no stimulus should be shown now. The `unused` channels are not expected to give EEG."""
        status = self.status
        if status is None or status.state == "stopped" or now_s - self._heard_s > LIMITS.no_heartbeat_s:
            return Fault("service", "The service does not answer", "Close other programs if the computer is busy.")
        for role, stream in status.streams.items():
            if stream.state == "refused":
                return Fault("amplifier" if role == "eeg" else "sensor", "The stream has changed", stream.message or "")
        is_gone = "eeg" in status.streams and status.streams["eeg"].state != "ready"
        if is_gone or now_s - self._samples_s > LIMITS.no_samples_s:
            advice = "Check its battery, its cable or wireless link, and that its program is still sending."
            return Fault("amplifier", "The amplifier sends nothing", advice)
        for role, stream in status.streams.items():
            if role not in ("eeg", "markers") and stream.state != "ready":
                advice = "Check its battery, and that its program is still sending."
                return Fault("sensor", f"The {role} sensor sends nothing", advice)
        if status.state != "ready":
            return Fault("service", "The service is still connecting", status.message)
        if status.behind:
            advice = "Close other programs that keep the computer busy."
            return Fault("service", "The service is falling behind", advice)
        in_use = {electrode["label"] for electrode in self.electrodes} - unused
        most_are_useless = not in_use or len(in_use & self.useless_channels()) > len(in_use) / 2
        if self.has_signal and most_are_useless:
            advice = "Most electrodes give no EEG. Check the cap, and above all the reference and ground electrodes."
            if any(_noise_uv(one) > LIMITS.useless_uv for one in self._reports[-1].channels.values()):
                advice += f" If they sit well, the unit is probably wrong. {_CHOOSE_UNIT}"
            return Fault("signal", "The signal is lost", advice)
        return None
