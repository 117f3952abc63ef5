"""The streams in sight. All are resolved and then filtered here, since LSL's own queries hide duplicates."""

import threading
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from rtbci.errors import InputError
from rtbci.lsl.library import local_clock, pylsl
from rtbci.streams.info import StreamInfo, parse_header

SETTLE_S = 0.7  # until the unicast round, which starts at 0.5 s, has been answered
FORGET_AFTER_S = 3.0


@dataclass(frozen=True)
class Found:
    uid: str  # new at each start of an outlet
    info: StreamInfo  # without labels: those come with a connection
    handle: Any
    since_s: float


class Discovery:
    def __init__(self) -> None:
        self._resolver = pylsl.ContinuousResolver(forget_after=FORGET_AFTER_S)
        self._known: dict[str, Found] = {}
        self._lock = threading.Lock()

    def in_sight(self) -> list[Found]:
        with self._lock:
            known, self._known = self._known, {}
            for handle in self._resolver.results():
                with suppress(InputError, UnicodeDecodeError):  # a header that cannot be read matches nothing
                    uid = handle.uid()
                    self._known[uid] = known.get(uid) or Found(
                        uid, parse_header(handle.as_xml()), handle, local_clock()
                    )
            return list(self._known.values())
