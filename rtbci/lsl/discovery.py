"""The streams in sight. All are resolved and then filtered here, since LSL's own queries hide duplicates."""

import math
import threading
import time
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from rtbci.base.errors import InputError
from rtbci.base.threads import Worker
from rtbci.lsl.library import local_clock, pylsl
from rtbci.streams.info import StreamInfo, parse_header

SETTLE_S = 0.7  # until the unicast round, which starts at 0.5 s, has been answered
SCOUT_S = 0.55  # the same for a search that is repeated, and so may miss slow answers
FORGET_AFTER_S = 3.0
HEAD_START_S = 4.0
# A look costs in proportion to the streams in sight, so among many rigs it is taken less often.
REST_PER_STREAM_S, LONGEST_REST_S = 0.015, 0.5
BUFFER_S = 30  # liblsl drops the oldest samples beyond this
LEAST_BUFFERED_SAMPLES = 3000  # liblsl goes by the stated rate, which a marker stream may far exceed


@dataclass(frozen=True)
class Found:
    uid: str  # new at each start of an outlet
    info: StreamInfo  # without labels: those come with a connection
    handle: Any
    since_s: float


class _RepeatedSearch:
    """Short searches beside the standing one, one at a time."""

    def __init__(self) -> None:
        self._search: list[Any] = []  # holds the resolver while one is under way
        self._began_s = 0.0
        self._found: dict[float, list[Any]] = {}  # by when each search began

    def set_out(self) -> None:
        if not self._search:
            self._search, self._began_s = [pylsl.ContinuousResolver()], local_clock()

    def sightings(self, now_s: float) -> list[Any]:
        """What has been found, for as long as the standing search may need to catch up."""
        if self._search:
            self._found[self._began_s] = self._search[0].results()
            if now_s > self._began_s + SCOUT_S:
                # Ending it frees ports that outlets need. That can block, so another thread does it.
                ended = self._search
                Worker("scout", lambda _: ended.clear())
                self._search = []
        self._found = {when_s: found for when_s, found in self._found.items() if now_s < when_s + FORGET_AFTER_S}
        return [handle for found in self._found.values() for handle in found]


class Discovery:
    def __init__(self) -> None:
        self._resolver = pylsl.ContinuousResolver(forget_after=FORGET_AFTER_S)
        self._known: dict[str, Found] = {}
        self._lock, self._looked_s = threading.Lock(), 0.0
        self._early: dict[str, Any] = {}
        self._repeated_search = _RepeatedSearch()

    def head_start(self) -> None:
        """Measure the clocks of the streams in sight, which takes 0.7 s, while the caller is still loading."""

        def work(_: threading.Event) -> None:
            began_s = local_clock()
            while local_clock() < began_s + SETTLE_S:
                time.sleep(0.1)
                for found in self.in_sight():
                    with suppress(InputError):
                        self._early[found.uid] = self.inlet_for(found)
            time.sleep(HEAD_START_S)
            self._early.clear()

        Worker("head start", work)

    def inlet_for(self, found: Found) -> Any:
        """A pylsl inlet that is measuring its source's clock, and takes no samples yet."""
        found.info.check_limits()
        # Raw stamps and no recovery: liblsl's own smoothing misses gaps, and its recovery misses a changed header.
        rate_hz = max(found.info.rate_hz or math.inf, 0.001)
        buffer_s = max(BUFFER_S, math.ceil(LEAST_BUFFERED_SAMPLES / rate_hz))
        inlet = self._early.pop(found.uid, None) or pylsl.StreamInlet(found.handle, buffer_s, recover=False)
        with suppress(pylsl.util.TimeoutError, pylsl.util.LostError):
            inlet.time_correction(0.0)
        return inlet

    def hurry(self) -> None:
        """Call while a stream is missed. liblsl's rounds are up to 1.75 s apart; a fresh search begins one at once."""
        with self._lock:
            self._repeated_search.set_out()

    def in_sight(self, polling: bool = False) -> list[Found]:
        """One who is `polling` may get the last answer again."""
        with self._lock:
            now_s = local_clock()
            if not polling or now_s > self._looked_s + min(LONGEST_REST_S, REST_PER_STREAM_S * len(self._known)):
                known, self._known, self._looked_s = self._known, {}, now_s
                for handle in *self._repeated_search.sightings(now_s), *self._resolver.results():
                    with suppress(InputError, UnicodeDecodeError):  # a header that cannot be read matches nothing
                        uid = handle.uid()
                        self._known[uid] = known.get(uid) or Found(uid, parse_header(handle.as_xml()), handle, now_s)
            return list(self._known.values())
