"""Keeps every marker stream connected that the config allows, and while recording the others too."""

from collections.abc import Callable
from itertools import count

from rtbci.base.errors import InputError, log
from rtbci.base.threads import Worker
from rtbci.events import StreamStatus
from rtbci.live.feed import EXPLAIN_AFTER_S, Feed, Shared
from rtbci.live.sinks import MarkerSink, NoSink
from rtbci.lsl.discovery import FORGET_AFTER_S, Found
from rtbci.lsl.inlet import SLICE_S, StreamLost
from rtbci.lsl.library import local_clock
from rtbci.streams.info import StreamInfo
from rtbci.streams.selectors import MarkerSelector

MOST_STREAMS = 32  # each takes a thread, and three more in liblsl
STARTING_S = 5.0
REST_WHEN_READY_S = 0.5  # between two looks for more streams, each of which could be in the way of a decision


class _MarkerFeed(Feed):
    """Follows one stream until it is lost. Its silence is no fault."""

    def __init__(self, selector: MarkerSelector, found: Found, sink: MarkerSink | NoSink, shared: Shared) -> None:
        super().__init__(selector, False, sink, shared)
        self.found, self.used, self._marker_sink = found, isinstance(sink, MarkerSink), sink
        self.retry = False  # whether an earlier try at this stream has failed
        self.refusal: InputError | None = None
        self.ended_s: float | None = None

    def run(self) -> None:
        try:
            self._follow(self.found)
        except StreamLost:
            if self.status.name and self.used and not self._shared.stop.is_set():
                self._report_loss()
        except InputError as error:
            self.refusal = error
            self._change("refused", str(error))
        self._marker_sink.disconnect()
        self.ended_s = local_clock()

    def _has_rival(self) -> bool:
        return False

    def _connected(self, info: StreamInfo) -> None:
        if self.used:
            log.info("markers: connected to %s", info)
        self._change("ready")

    def _endure_silence(self, found: Found, silent_s: float) -> None:
        """A dead source can leave its connection open, so it gives way once a successor has taken its name."""
        if silent_s > self._shared.settings.stall_s:
            in_sight = self._shared.in_sight()
            namesakes = [one.uid for one in in_sight if one.info.name == found.info.name]
            if namesakes and found.uid not in namesakes:
                raise StreamLost


class MarkerFeeds:
    def __init__(
        self, selector: MarkerSelector, required: bool, sink_for: Callable[[int], MarkerSink] | None, shared: Shared
    ) -> None:
        """`sink_for` makes each stream's sink from its number. Without it, markers are only recorded."""
        self.selector, self.required, self._sink_for, self._shared = selector, required, sink_for, shared
        self._feeds: dict[str, _MarkerFeed] = {}  # by uid
        self._workers: list[Worker] = []
        self._numbers, self._began_s = count(), local_clock()
        self._absent = StreamStatus(state="waiting")  # what to show while there is no stream
        self._passed_over: list[StreamInfo] = []
        self._named: set[str] = set()

    @property
    def status(self) -> StreamStatus:
        """All the streams in use, as one."""
        used = [feed for feed in list(self._feeds.values()) if feed.used]
        ready = [feed.status for feed in used if feed.status.state == "ready" and feed.ended_s is None]
        trying = [feed for feed in used if feed.status.state in ("waiting", "connecting") and feed.ended_s is None]
        refusals = "; ".join(str(feed.refusal) for feed in used if feed.refusal) or None
        # A client may send its first stimulus at `ready`, so the service waits for a stream that is on its way.
        if any(not feed.retry for feed in trying) and (not ready or local_clock() < self._began_s + STARTING_S):
            return StreamStatus(state="connecting")
        if ready:
            return StreamStatus(
                state="ready",
                name=", ".join(sorted(one.name or "" for one in ready)),
                message=refusals,
                rate=ready[0].rate,
                measured_rate=ready[0].measured_rate,
                samples=sum(one.samples for one in ready),
                synchronised=all(one.synchronised for one in ready),
            )
        if refusals:
            return StreamStatus(state="refused", message=refusals)
        return next((feed.status for feed in used if feed.status.state == "lost"), self._absent)

    def describe_passed_over(self) -> str | None:
        passed_over = self._passed_over
        return self.selector.describe_passed_over(passed_over) if passed_over else None

    def run(self) -> None:
        """Raises `InputError` if the config asks for markers, and no stream that fits is there in time."""
        self._began_s = local_clock()
        while (self._sink_for or self._shared.recorder) and not self._shared.stop.is_set():
            in_sight = self._shared.in_sight()
            chosen, passed_over = self.selector.choose([one.info for one in in_sight])
            self._note_passed_over([in_sight[place] for place in passed_over])
            self._forget_ended({one.uid for one in in_sight})
            for place in chosen + (passed_over if self._shared.recorder else []):
                self._open(in_sight[place], place in chosen)
            if self.required:
                self._insist([one.info for one in in_sight], found=bool(chosen))
            self._shared.stop.wait(REST_WHEN_READY_S if self.status.state == "ready" else SLICE_S)
        for worker in self._workers:
            worker.wait()
            worker.raise_failure()

    def _note_passed_over(self, streams: list[Found]) -> None:
        self._passed_over = [one.info for one in streams]
        if new := [one.info for one in streams if one.uid not in self._named]:
            self._shared.problems.counts["marker_source_unused"] += len(new)
            log.warning("%s", self.selector.describe_passed_over(new))
        self._named = {one.uid for one in streams}

    def _forget_ended(self, in_sight: set[str]) -> None:
        for uid, feed in list(self._feeds.items()):
            if feed.ended_s is not None and uid not in in_sight:
                if feed.status.state == "lost":
                    self._absent = feed.status
                del self._feeds[uid]

    def _open(self, found: Found, used: bool) -> None:
        earlier = self._feeds.get(found.uid)
        # A source that has died stays in sight for a few seconds.
        if earlier and (earlier.ended_s is None or earlier.refusal or local_clock() < earlier.ended_s + FORGET_AFTER_S):
            return
        if not earlier and len(self._feeds) >= MOST_STREAMS:
            if "too_many_marker_streams" not in self._shared.problems.counts:
                self._shared.problems.report(
                    "too_many_marker_streams",
                    f"only {MOST_STREAMS} marker streams are read, so {found.info} is not. See streams.markers.",
                )
            return
        sink = self._sink_for(next(self._numbers)) if used and self._sink_for else NoSink()
        feed = _MarkerFeed(self.selector, found, sink, self._shared)
        feed.retry, self._feeds[found.uid] = earlier is not None, feed
        self._workers = [worker for worker in self._workers if worker.running or worker.failure]
        self._workers.append(Worker("marker stream", lambda _: feed.run(), self._shared.stop))

    def _insist(self, in_sight: list[StreamInfo], found: bool) -> None:
        used = [feed for feed in self._feeds.values() if feed.used]
        ever_connected = self._absent.name is not None or any(feed.status.name for feed in used)
        if used and not ever_connected and all(feed.refusal for feed in used):
            raise InputError(str(used[0].refusal))
        if found:
            return
        self._shared.discovery.hurry()
        waited_s, complaint = local_clock() - self._began_s, self.selector.none_found(in_sight)
        if not ever_connected and waited_s > (self._shared.settings.wait_s or float("inf")):
            raise complaint
        if not ever_connected and waited_s > EXPLAIN_AFTER_S and self._absent.message != f"waiting: {complaint}":
            self._absent = StreamStatus(state="waiting", message=f"waiting: {complaint}")
            log.info("%s", self._absent.message)
            self._shared.announce()
