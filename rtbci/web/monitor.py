"""The monitor: one more ZeroMQ client, which passes what it hears to a page a few times a second."""

import base64
import os
import threading
from collections import Counter, deque
from itertools import islice
from typing import Any

import numpy as np

from rtbci.base.arrays import Floats
from rtbci.base.errors import Problems
from rtbci.bus.client import Subscription
from rtbci.events import P300, Erp, Event, Pose, Preview, Selection, Status, Text
from rtbci.streams.markers.parse import MarkerParser, MarkerSettings
from rtbci.streams.ring import Ring
from rtbci.web.server import PageServer

TOPICS = (
    *("preview", "evidence", "belief", "detection", "selection", "text", "rp", "pose", "quality", "status"),
    *("p300", "erp"),  # for the averages
)
# Each message makes the browser draw. With few cores, it then takes one from the service.
SEND_EVERY_S = 0.1 if (os.cpu_count() or 1) > 4 else 0.25
MOST_PER_MESSAGE = 1000
AVERAGE_TIMES_S = np.arange(-5, 38) / 50
KEPT_S = 5.0
LARGEST_UV = 100.0  # a blink must not swamp an average
MOST_CONDITIONS = 8


class RunningAverages:
    """Of the previews after labelled stimuli: by the conditions of `erp` events, or else targets and non-targets.

    Stimuli without a label are left out. Sorting them by the detector's own decisions would draw its template, even
    for a person who has no response.
    """

    def __init__(self) -> None:
        problems = Problems()
        problems.quiet = True  # the service's own vocabulary is not known here, so say nothing
        self._parser = MarkerParser(MarkerSettings(), problems)
        self._waiting = deque[tuple[float, str]](maxlen=100)  # each stimulus's time and label
        self._channels: list[str] = []
        self._sums: dict[str, Floats] = {}
        self._counts = Counter[str]()
        self._run_with_conditions: str | None = None

    def _reset(self, preview: Preview) -> None:
        self._channels, self._run = preview.channels, preview.run
        self._ring = Ring(round(KEPT_S * preview.rate), 1 + len(preview.channels))
        self._sums.clear()
        self._counts.clear()

    def add_stimulus(self, event: P300 | Erp) -> None:
        label = None
        if isinstance(event, Erp) and (label := event.condition) and event.run != self._run_with_conditions:
            self._run_with_conditions = event.run
            for earlier in self._waiting, self._sums, self._counts:  # from the `p300` events of the same stimuli
                earlier.clear()
        if isinstance(event, P300) and event.run != self._run_with_conditions:
            marker = self._parser.parse(event.marker, event.t)
            label = marker.label if marker else None
        if label and event.reason in (None, "no_model"):
            self._waiting.append((event.t, label))

    def add_preview(self, preview: Preview) -> None:
        if preview.channels != self._channels or preview.run != self._run:
            self._reset(preview)
        self._ring.extend(np.column_stack([preview.t + np.arange(len(preview.data)) / preview.rate, preview.data]))
        rows = self._ring.view()
        times, samples = rows[:, 0], rows[:, 1:]
        while self._waiting and self._waiting[0][0] + AVERAGE_TIMES_S[-1] <= times[-1]:
            t, label = self._waiting.popleft()
            if t + AVERAGE_TIMES_S[0] >= times[0] and (label in self._sums or len(self._sums) < MOST_CONDITIONS):
                epoch = samples[np.searchsorted(times, t + AVERAGE_TIMES_S).clip(max=len(times) - 1)]
                baseline = epoch[AVERAGE_TIMES_S < 0].mean(0)
                self._sums[label] = self._sums.get(label, 0.0) + np.clip(epoch - baseline, -LARGEST_UV, LARGEST_UV)
                self._counts[label] += 1

    def summary(self) -> dict[str, Any] | None:
        """The channel on which the conditions differ most, or on which the only one is largest."""
        if not (labels := sorted(self._sums)):
            return None
        means = np.array([self._sums[label] / self._counts[label] for label in labels])
        sizes = np.ptp(means, axis=0) if len(labels) > 1 else np.abs(means[0])
        is_eye = ["eog" in label.casefold() for label in self._channels]
        best = int(np.where(is_eye, 0, sizes.max(0)).argmax())
        return {
            "channel": self._channels[best],
            "labels": labels,
            "counts": [self._counts[label] for label in labels],
            "curves": [AVERAGE_TIMES_S.tolist(), *means[:, :, best].round(2).tolist()],
        }


def for_page(event: Event) -> dict[str, Any]:
    fields = event.model_dump(mode="json")
    if isinstance(event, Preview):
        fields["data"] = base64.b64encode(event.data.tobytes()).decode()
    return fields


class MonitorFeed:
    """Gathers a service's events, and sends them in batches to the monitor pages of a server."""

    def __init__(self, server: PageServer, endpoint: str) -> None:
        self._server = server
        self.endpoint = endpoint
        self._averages = RunningAverages()
        self._averages_due = False
        self._selections: deque[Event] = deque(maxlen=200)
        self._text: Text | None = None
        self._status: Status | None = None
        self._pose: Pose | None = None  # only the newest is drawn
        self._batch: list[Event] = []
        server.greeting = self._greet

    def _greet(self) -> dict[str, Any]:
        known = self._status, *self._selections.copy(), self._text
        return {"endpoint": self.endpoint, "events": [for_page(event) for event in known if event]}

    def hear(self, event: Event) -> None:
        match event:
            case Pose():
                self._pose = event
                return
            case P300() | Erp():
                self._averages.add_stimulus(event)
                self._averages_due = True
                return
            case Preview():
                self._averages.add_preview(event)
            case Selection():
                self._selections.append(event)
            case Text():
                self._text = event
            case Status():
                if self._status and self._status.run != event.run:
                    self._selections.clear()
                    self._text = None
                self._status = event
                self._averages_due = True
        self._batch.append(event)

    def send(self) -> None:
        """What has been heard since the last call."""
        if self._server.listeners:
            events = [for_page(event) for event in (*self._batch, self._pose) if event]
            averages = self._averages.summary() if self._averages_due else None
            self._server.broadcast({"events": events, "averages": averages})
        self._batch = []
        self._pose = None
        self._averages_due = False


def serve_monitor(subscription: Subscription, endpoint: str, port: int, browser: bool, stop: threading.Event) -> None:
    server = PageServer(port, "monitor.html")
    feed = MonitorFeed(server, endpoint)
    with server.running("monitor", browser, stop):
        while not stop.wait(SEND_EVERY_S):
            for event in islice(iter(lambda: subscription.receive(0), None), MOST_PER_MESSAGE):
                feed.hear(event)
            feed.send()
