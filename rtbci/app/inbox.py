"""The threads beside the page's own. Each hands what it has to say to that one thread, so nothing needs a lock."""

import queue
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from rtbci.base.threads import Worker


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

    def spawn(
        self,
        name: str,
        work: Callable[[threading.Event], None],
        ended: Callable[[BaseException | None], None],
        after: Worker | None = None,
    ) -> Worker:
        """Run `work(stop)` on a thread. Unless it is told to stop, its end is posted, with what it raised."""
        earlier = [after] if after else []

        def work_in_turn(stop: threading.Event) -> None:
            if earlier:
                earlier.pop().wait()  # it may hold a port that this one needs
            if not stop.is_set():
                work(stop)

        def report(worker: Worker) -> None:
            if not worker.was_stopped:
                ended(worker.failure)

        return Worker(name, work_in_turn, ended=lambda worker: self.post(partial(report, worker)))
