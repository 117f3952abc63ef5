import threading

import pytest

from rtbci.base.threads import JobQueue, Worker
from tests.support import PATIENCE_S, eventually


def test_a_failure_ends_the_workers_that_share_its_stop_and_is_raised_once():
    stop, ended = threading.Event(), []
    patient = Worker("patient", lambda stop: stop.wait(), stop)
    failing = Worker("failing", lambda _: 1 / 0, stop, ended=ended.append)
    patient.wait(PATIENCE_S)
    failing.wait(PATIENCE_S)
    assert not patient.running and patient.failure is None and ended == [failing]
    with pytest.raises(ZeroDivisionError):
        failing.raise_failure()
    assert failing.failure is None


def test_jobs_are_done_in_order_past_a_failure_and_after_the_worker_has_gone_idle(monkeypatch):
    monkeypatch.setattr(JobQueue, "IDLE_S", 0.01)
    jobs, done, go_on = JobQueue("idler"), [], threading.Event()
    jobs.submit(go_on.wait)
    failed = jobs.submit(lambda: 1 / 0)
    last = [jobs.submit(lambda n=n: done.append(n)) for n in range(1000)][-1]
    assert jobs.waiting > 1000 and not done
    go_on.set()
    last.result(PATIENCE_S)
    assert done == list(range(1000)) and isinstance(failed.exception(), ZeroDivisionError)
    eventually(lambda: "idler" not in [thread.name for thread in threading.enumerate()])
    assert jobs.submit(lambda: "again").result(PATIENCE_S) == "again"
