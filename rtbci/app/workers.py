"""The threads beside the page's own. Each hands what it has to say to that one thread, so nothing needs a lock."""

import queue
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial


class Inbox:
    """Work for the page's thread."""

    def __init__(self) -> None:
        self._jobs: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()

    def post(self, job: Callable[[], None]) -> None:
        self._jobs.put(job)

    def work_for(self, seconds: float) -> None:
        until_s = time.monotonic() + seconds
        with suppress(queue.Empty):
            while (left_s := until_s - time.monotonic()) > 0:
                self._jobs.get(timeout=left_s)()


class Worker:
    """Runs `work(stop)` on a thread. Unless it was told to stop, its end is posted, with what it raised."""

    def __init__(
        self,
        name: str,
        work: Callable[[threading.Event], None],
        inbox: Inbox,
        ended: Callable[[Exception | None], None],
        after: "Worker | None" = None,
    ) -> None:
        self._stop, self._dismissed = threading.Event(), False

        def report(failure: Exception | None) -> None:
            if not self._dismissed:
                ended(failure)

        def run(earlier: list[Worker]) -> None:
            failure = None
            try:
                if earlier:
                    earlier.pop().wait()  # it may hold a port that this one needs
                if not self._stop.is_set():
                    work(self._stop)
            except Exception as error:
                failure = error
            inbox.post(partial(report, failure))

        self._thread = threading.Thread(target=run, args=([after] if after else [],), name=name, daemon=True)
        self._thread.start()

    def stop(self) -> None:
        self._dismissed = True
        self._stop.set()

    def wait(self, timeout_s: float | None = None) -> None:
        self._thread.join(timeout_s)
