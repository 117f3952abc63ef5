"""What a watching monitor asks of the service."""

from types import SimpleNamespace

import numpy as np

from rtbci.base.encoding import DISPLAY_TYPES
from rtbci.engine.config import load_config
from rtbci.engine.pipeline import Pipeline
from rtbci.live import sinks
from rtbci.live.preview import Previewer
from tests.support import part


def test_display_events_come_often_and_show_every_sample(model, later, monkeypatch):
    (info, rows, stamps), (markers, texts, times) = part(later), part(later, "Markers")
    previewer, sent, now = Previewer(), [], SimpleNamespace(s=0.0)
    pipeline = Pipeline.for_use(load_config("p300"), model, previewer)
    publisher = SimpleNamespace(watched=True, publish=lambda event: sent.append((now.s, event)))
    monkeypatch.setattr(sinks, "local_clock", lambda: now.s)
    sink = sinks.EegSink(pipeline, sinks.Sender(publisher, None, None, stale_s=1), None, previewer)
    sink.connect(info)
    pipeline.connect("markers", markers)
    assert not list(pipeline.push_markers(texts.tolist(), times.tolist()))
    for n, now.s in enumerate(stamps.tolist()):
        sink.push(rows[n : n + 1].astype(float), stamps[n : n + 1], now.s)

    shown_s = np.unique([t for t, event in sent if event.type in DISPLAY_TYPES])
    assert np.diff(shown_s).max() < 0.3
    previews = [event for _, event in sent if event.type == "preview"]
    assert sum(event.shape[0] for event in previews) / previews[0].rate > len(rows) / info.rate_hz - 0.3
