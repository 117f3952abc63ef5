"""Running tasks in processes on this machine.

The standard library's pool would need the caller's script to guard its `__main__`, and would fail every row when one
worker dies. These workers are plain child processes, so a death costs only the row that was under way.
"""

import os
import queue
import subprocess
import sys
import threading
from collections.abc import Generator, Mapping
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from contextlib import closing, suppress

from rtbci.base.blas import THREAD_COUNT_VARIABLES
from rtbci.offline.batch.messages import RowOutcome

# With one thread each, workers do not crowd each other, and their sums come out the same however many there are.
_ONE_THREAD = dict.fromkeys(THREAD_COUNT_VARIABLES, "1")
_POLL_S = 0.2  # on Windows, Ctrl-C does not break into an endless wait


class _WorkerProcess:
    """A process that is started when it is first needed, and again after it has died."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[str] | None = None
        self._lock, self._ended = threading.Lock(), False

    def run(self, task_json: str) -> str:
        """Returns the outcome as JSON."""
        with self._lock:
            if self._ended:
                raise RuntimeError("the batch has ended")
            if self._process and self._process.poll() is not None:
                self.close()
            process = self._process = self._process or _start_process()
        assert process.stdin and process.stdout
        with suppress(OSError):
            print(task_json, file=process.stdin, flush=True)
            if (answer := process.stdout.readline()).endswith("\n"):
                return answer
        error = f"its process ended abruptly, with status {process.wait()}. If memory ran out, use fewer jobs."
        return RowOutcome(error=error, crashed=True).to_json()

    def end(self) -> None:
        """Break off the work, from any thread."""
        with self._lock:
            self._ended = True
            if self._process:
                self._process.kill()

    def close(self) -> None:
        if self._process:
            with suppress(OSError), self._process:  # closes its pipes, and waits for it
                self._process.kill()
            self._process = None


def _start_process() -> "subprocess.Popen[str]":
    search_path = os.pathsep.join(os.path.abspath(folder) for folder in sys.path)  # noqa: PTH100
    return subprocess.Popen(
        [sys.executable, "-P", "-m", "rtbci.offline.batch.worker"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        encoding="ascii",
        env=os.environ | _ONE_THREAD | {"PYTHONPATH": search_path},
        start_new_session=True,  # Ctrl-C is for the batch, which must not mistake its effect for a crash
    )


def usable_cores() -> int:
    if sys.platform == "linux":
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def run_alone(task_json: str) -> str:
    """Run one task in a process of its own, and return the outcome as JSON."""
    with closing(_WorkerProcess()) as worker:
        return worker.run(task_json)


def run_locally(tasks: Mapping[str, str], jobs: int) -> Generator[tuple[str, str], None, None]:
    """Each task's name and outcome, as they finish. Tasks and outcomes are JSON."""
    workers, idle = [_WorkerProcess() for _ in range(jobs)], queue.SimpleQueue[_WorkerProcess]()
    for worker in workers:
        idle.put(worker)

    def run(name: str) -> tuple[str, str]:
        worker = idle.get()
        try:
            return name, worker.run(tasks[name])
        finally:
            idle.put(worker)

    pool = ThreadPoolExecutor(jobs, "batch")
    try:
        pending = {pool.submit(run, name) for name in tasks}
        while pending:
            done, pending = wait(pending, _POLL_S, FIRST_COMPLETED)
            yield from (job.result() for job in done)
    finally:
        for worker in workers:
            worker.end()
        pool.shutdown(cancel_futures=True)
        for worker in workers:
            worker.close()
