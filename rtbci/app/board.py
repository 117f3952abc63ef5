"""The amplifier step's offer of BrainFlow's boards. One is opened only when the user asks, and never searched for.

Its streams then come into sight like any other amplifier's.
"""

import threading
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

from rtbci.amplifier.bridge import LONGEST_RELEASE_S, Bridge
from rtbci.amplifier.library import PLAYBACK, board_ids, board_named
from rtbci.amplifier.settings import BoardSettings
from rtbci.amplifier.streams import usual_labels
from rtbci.app.inbox import Inbox
from rtbci.app.sensors import stream_id
from rtbci.base.errors import InputError
from rtbci.base.settings import validate
from rtbci.base.threads import Worker
from rtbci.devices.brainflow_boards import family_of
from rtbci.streams.info import StreamInfo


@cache
def _catalogue() -> dict[str, Any]:
    try:
        boards = {name: {"needs": family_of(name).needs, "labels": usual_labels(name)} for name in board_ids()}
    except InputError as error:
        return {"boards": {}, "missing": str(error)}
    return {"boards": boards, "missing": ""}


class BoardOffer:
    """Only the inbox's thread may use it."""

    def __init__(self, inbox: Inbox, failed: Callable[[str], None]) -> None:
        self._inbox = inbox
        self._failed = failed
        self._worker: Worker | None = None
        self._bridge: Bridge | None = None  # while a board is being opened, or is open
        self._openings = 0  # by this the page tells a new board's streams from the last one's
        self._source_ids: list[str] = []  # of its streams, once they can be found

    def view(self, in_sight: Sequence[StreamInfo]) -> dict[str, Any]:
        state = "open" if self._source_ids else "opening" if self._bridge else "closed"
        own = [stream_id(stream) for stream in in_sight if stream.source_id in self._source_ids]
        return _catalogue() | {"state": state, "opening": self._openings, "streams": own}

    def open(self, form: dict[str, str]) -> None:
        """In place of the one that is open. Raises `InputError` for settings that cannot work."""
        given = {key: value.strip() for key, value in form.items() if value.strip()}
        loop = board_named(given.get("board", "")) == PLAYBACK  # it would end before the calibration does
        bridge = Bridge(validate(BoardSettings, {**given, "loop": loop}))
        self.close()
        self._bridge = bridge
        self._openings += 1

        def began(streams: list[StreamInfo]) -> None:
            if self._bridge is bridge:
                self._source_ids = [stream.source_id for stream in streams]

        def stream(stop: threading.Event) -> None:
            bridge.run(stop, lambda streams: self._inbox.post(lambda: began(streams)))

        self._worker = self._inbox.spawn("board", stream, self._ended, after=self._worker)

    def close(self) -> None:
        self._bridge = None
        self._source_ids = []
        if self._worker:
            self._worker.stop()

    def wait_until_closed(self) -> None:
        if self._worker:
            self._worker.wait(LONGEST_RELEASE_S)

    def _ended(self, failure: BaseException | None) -> None:
        self.close()
        self._failed(str(failure) if isinstance(failure, InputError) else f"the board has failed: {failure!r}")
