"""The one way to run a thread, and a queue of jobs on top of it. Neither holds up the program's exit."""

import threading
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, TypeVar

T = TypeVar("T")


class Worker:
    """Runs `work(stop)` on a thread. A failure is kept, and sets `stop`, so that the workers which share it end too."""

    def __init__(
        self,
        name: str,
        work: Callable[[threading.Event], object],
        stop: threading.Event | None = None,
        ended: Callable[["Worker"], None] | None = None,
    ) -> None:
        """`ended` is called on the worker's thread, however the work ends."""
        self.failure: BaseException | None = None
        self.was_stopped = False
        self._stop = stop or threading.Event()
        self._thread = threading.Thread(target=self._run, args=(work, ended), name=name, daemon=True)
        self._thread.start()

    def _run(self, work: Callable[[threading.Event], object], ended: Callable[["Worker"], None] | None) -> None:
        try:
            work(self._stop)
        except BaseException as error:
            self.failure = error
            self._stop.set()
        if ended:
            ended(self)

    @property
    def running(self) -> bool:
        return self._thread.is_alive()

    def stop(self) -> None:
        """Ask the work to end, without waiting for that."""
        self.was_stopped = True
        self._stop.set()

    def wait(self, timeout_s: float | None = None) -> None:
        self._thread.join(timeout_s)

    def raise_failure(self) -> None:
        """Raise what the work raised, once."""
        if failure := self.failure:
            self.failure = None
            raise failure


class JobQueue:
    """Does jobs in order on a worker, and never blocks its caller. The worker ends when idle, so nothing needs closing.

    The standard library's executors are joined at exit, so a long job there would delay a stop.
    """

    IDLE_S = 10.0

    def __init__(self, name: str) -> None:
        self._name = name
        self._jobs: deque[tuple[Callable[[], Any], Future[Any]]] = deque()
        self._changed = threading.Condition()
        self._worker: Worker | None = None

    @property
    def waiting(self) -> int:
        """How many jobs have not begun."""
        return len(self._jobs)

    def submit(self, job: Callable[[], T]) -> Future[T]:
        """What the job raises comes out of its future."""
        future: Future[T] = Future()
        with self._changed:
            self._jobs.append((job, future))
            self._changed.notify()
            self._worker = self._worker or Worker(self._name, self._work)
        return future

    def _work(self, _: threading.Event) -> None:
        while True:
            with self._changed:
                if not self._changed.wait_for(lambda: self._jobs, self.IDLE_S):
                    self._worker = None
                    return
                job, future = self._jobs.popleft()
            try:
                future.set_result(job())
            except BaseException as error:
                future.set_exception(error)


def run_now(job: Callable[[], T]) -> Future[T]:
    """The same as `JobQueue.submit`, on the caller's thread."""
    future: Future[T] = Future()
    future.set_result(job())
    return future
