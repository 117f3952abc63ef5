"""Slow work never holds up the EEG thread, however much of it there is."""

import threading
from types import SimpleNamespace

import pytest

from rtbci.base.threads import Worker
from rtbci.live import sinks
from rtbci.live.preview import Previewer
from tests.support import PATIENCE_S, of, part, pipeline_for


@pytest.fixture
def service(model):
    pipeline, sent, stop = pipeline_for("full", model), [], threading.Event()
    sender = sinks.Sender(SimpleNamespace(watched=False, publish=sent.append), None, None, stale_s=1e9)
    deferred = sinks.DeferredEvents(sender, pipeline.problems, stop)
    eeg = sinks.EegSink(pipeline, sender, deferred, Previewer())
    return SimpleNamespace(pipeline=pipeline, sent=sent, stop=stop, deferred=deferred, eeg=eeg)


def test_decisions_go_on_while_denoising_is_stuck_and_every_stimulus_is_still_answered(service, later):
    (info, rows, stamps), (markers, texts, times) = part(later), part(later, "Markers")
    unstuck = threading.Event()
    service.deferred.add(
        lambda: unstuck.wait() and sinks.Calibration(t=0, decided_at=0, stage="", ready=True, examples=0, auc=None), 0
    )
    service.eeg.connect(info)
    service.pipeline.connect("markers", markers)
    assert not list(service.pipeline.push_markers(texts.tolist(), times.tolist()))

    def feed(_):
        for n in range(0, len(rows), 50):
            service.eeg.push(rows[n : n + 50].astype(float), stamps[n : n + 50], 0.0)

    eeg_thread = Worker("eeg", feed)
    eeg_thread.wait(PATIENCE_S)
    decided = of("p300", service.sent)
    unstuck.set()
    eeg_thread.raise_failure()
    assert len(decided) == 120

    service.deferred.finish(PATIENCE_S)
    trials = of("erp", service.sent)
    assert [trial.t for trial in trials] == [decision.t for decision in decided]
    skipped = service.pipeline.problems.counts["overloaded"]
    assert skipped > 50 and [trial.reason for trial in trials] == [None] * (120 - skipped) + ["overloaded"] * skipped


def test_slow_work_that_fails_stops_the_service(service):
    service.deferred.add(lambda: 1 / 0, 0)
    assert service.stop.wait(PATIENCE_S)
    with pytest.raises(ZeroDivisionError):
        service.deferred.raise_failure()
