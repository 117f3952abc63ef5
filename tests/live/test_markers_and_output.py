"""Marker streams in, and LSL out: the service inside this process, over real LSL and real ZeroMQ."""

import json
import logging
import os
import threading
import uuid
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
import pylsl
import pytest
import pyxdf

from rtbci import InputError, Recording, Stage, serve, subscribe
from rtbci.events import Event, MarkerCounts
from rtbci.live import service as service_module
from rtbci.lsl import direct, library
from rtbci.lsl.discovery import Discovery
from rtbci.lsl.inlet import Inlet, StreamLost
from rtbci.lsl.library import local_clock
from rtbci.lsl.replay import replay
from rtbci.recordings.formats.xdf_writer import XdfWriter
from tests.support import MARKERS, PATIENCE_S, Source, eeg_info, eventually, of, state, until


class Echo(Stage):
    """Answers each stimulus at once."""

    event_types = ("p300",)

    def mark(self, marker):
        return [Event(type="echo", t=marker.t, decided_at=marker.t)]


@contextmanager
def serving(*overrides, **options):
    config = {"stages": {"echo": {"kind": Echo}}, "publish": {"endpoint": "tcp://127.0.0.1:*"}}
    with serve(config, overrides=overrides, **options) as service, subscribe(service.endpoint) as events:
        yield events


def says(words):
    return lambda event: event.type == "status" and words in event.message


def echo_of(t):
    return lambda event: event.type == "echo" and event.t == pytest.approx(t, abs=0.005)


@pytest.fixture(autouse=True)
def _explain_at_once(monkeypatch, caplog):
    monkeypatch.setattr(service_module, "EXPLAIN_SILENCE_AFTER_S", 0)
    caplog.set_level(logging.INFO, "rtbci")


def test_status_counts_the_markers_and_says_what_a_long_delay_costs(outlet, caplog):
    game = outlet(replace(MARKERS, name="game"))
    with Source(eeg_info("Cz")), serving("markers.delay_s=-20") as events:
        eventually(lambda: game.has_consumers)
        now_s = local_clock()
        for text, t in ("target", now_s - 15), ("target", now_s - 14.99), ("hello", now_s):
            game.push_text(text, t)
        assert not until(events, echo_of(now_s - 15))[-1].stale
        counts = MarkerCounts(received=3, stimuli=1, dropped={"repeat": 1, "unknown": 1})
        status = until(events, lambda event: event.type == "status" and counts in event.marker_sources.values())[-1]
    assert "up to 20 s longer" in status.message and "up to 20 s longer" in caplog.text


def test_every_marker_stream_is_read_and_recorded_and_silence_is_explained(outlet, tmp_path, caplog):
    amplifier = outlet(replace(MARKERS, name="amplifier's own"))
    game = outlet(replace(MARKERS, name="game", type="LSL_Marker_Strings"))
    copy = outlet(replace(MARKERS, name="copy", format="int32"))
    with Source(eeg_info("Cz")), serving("markers.target=[2]", record=tmp_path / "run.xdf") as events:
        eventually(lambda: amplifier.has_consumers and game.has_consumers and copy.has_consumers)
        until(events, says("no stimulus has come yet"))
        game.push_text("Trial Started", local_clock())
        until(events, says("""stream "game" sends 'Trial Started' (1)"""))
        times = local_clock() + 0.5 + np.arange(3) * 0.2
        copy.push(np.full((3, 1), 2), times)
        for t in np.repeat(times, 2):
            game.push_text("target", t)
        heard = until(events, echo_of(times[-1]))
        heard += until(events, lambda event: event.type == "status" and event.counters.get("markers_merged") == 6)
        assert len(of("echo", heard)) == 3 and "stimulus" not in heard[-1].message
    counts = {one["info"]["name"][0]: len(one["time_stamps"]) for one in pyxdf.load_xdf(tmp_path / "run.xdf")[0]}
    assert (counts["game"], counts["copy"]) == (7, 3)
    summary = caplog.messages[-1]
    assert all(part in summary for part in ('7 markers from "game"', '0 markers from "amp', "3 stimuli (3 targets"))


def test_a_stream_that_is_passed_over_is_named_and_recorded_and_a_restarted_one_is_found(outlet, tmp_path):
    mine, other = outlet(MARKERS), outlet(replace(MARKERS, name="other rig"))
    with Source(eeg_info("Cz")), serving("streams.markers.name=markers", record=tmp_path / "run.xdf") as events:
        eventually(lambda: mine.has_consumers and other.has_consumers)
        other.push_text("target", local_clock())
        heard = until(events, says('not used: "other rig"'))
        mine.close()
        heard += until(events, state("lost", "markers"))
        mine = outlet(MARKERS)
        eventually(lambda: mine.has_consumers)
        mine.push_text("target", t := local_clock())
        assert len(of("echo", heard + until(events, echo_of(t)))) == 1
    assert "other rig" in [one["info"]["name"][0] for one in pyxdf.load_xdf(tmp_path / "run.xdf")[0]]


def test_a_marker_stream_that_is_asked_for_must_fit(outlet):
    outlet(MARKERS)
    with pytest.raises(InputError, match=r"streams\.markers\.channel"), serving("streams.markers.channel=2") as events:
        until(events, state("stopped"))


def open_as_a_recorder(name):
    (found,) = pylsl.resolve_byprop("name", name, timeout=PATIENCE_S)
    inlet = pylsl.StreamInlet(found, processing_flags=pylsl.proc_clocksync)
    inlet.open_stream(PATIENCE_S)
    return inlet


def test_lsl_output_lines_up_with_the_input_and_is_no_services_input_unless_named(outlet):
    source, markers = uuid.uuid4().hex, outlet(MARKERS)
    with Source(eeg_info("Cz", "EOG")), serving("publish.lsl=true", f"publish.source=r{source}"):
        raw, cleaned, decisions = map(open_as_a_recorder, ("amp", f"r{source}-eeg", f"r{source}-events"))
        assert cleaned.info().get_channel_labels() == ["Cz", "EOG"] and cleaned.info().nominal_srate() == 250
        eventually(lambda: markers.has_consumers)
        markers.push_text("stimulus", t := local_clock())
        (text,), stamp = decisions.pull_sample(PATIENCE_S)
        assert json.loads(text)["type"] == "echo" and stamp == pytest.approx(t, abs=0.002)

        rows, stamps = cleaned.pull_chunk(PATIENCE_S, 50, as_numpy=True)
        raw_rows, raw_stamps = raw.pull_chunk(0.0, 30_000, as_numpy=True)
        nearest = np.abs(raw_stamps[:, None] - stamps).argmin(axis=0)
        assert np.array_equal(raw_rows[nearest], rows)

        with serving() as unnamed, serving(f"streams.eeg.name=r{source}-eeg") as named:
            streams = until(unnamed, state("ready"))[-1].streams
            assert streams["eeg"].name == "amp" and source not in (streams["markers"].name or "")
            assert until(named, state("ready"))[-1].streams["eeg"].name == f"r{source}-eeg"


def test_a_service_never_takes_its_own_output():
    own = "publish.lsl=true", "publish.source=self", "streams.markers.name=self-events", "streams.wait_s=1.5"
    with Source(eeg_info("Cz")), pytest.raises(InputError, match="self-events"), serving(*own) as events:
        until(events, state("stopped"))


def test_the_end_of_a_replay_is_no_warning(caplog):
    eeg_uv = np.random.default_rng(0).normal(0, 10, (100, 1))
    recording = Recording.from_arrays(eeg_uv, rate_hz=250, labels=["Cz"], markers=[(0.1, "target")])
    with serving() as events:
        replay(recording, threading.Event())
        until(events, says("has ended"))
    assert not [record.message for record in caplog.records if "lost" in record.message]


def test_a_recorder_that_fails_in_any_way_says_so(monkeypatch, tmp_path):
    monkeypatch.setattr(XdfWriter, "add_samples", lambda *_: 1 / 0)
    with serving(record=tmp_path / "run.xdf") as events:
        until(events, lambda event: event.type == "status" and "recording_failed" in event.counters)


@pytest.mark.parametrize("version", [pylsl.__version__, "99.0"])
def test_samples_arrive_alike_with_a_tried_and_an_untried_pylsl(version, monkeypatch, outlet):
    monkeypatch.setattr(direct, "_keeping_gil", direct.load_keeping_gil(version))
    sender, discovery = outlet(eeg_info("A", "B", name=version, format="int16")), Discovery()
    (found,) = eventually(lambda: [one for one in discovery.in_sight() if one.info.name == version])
    inlet, pulled = Inlet(discovery, found, lambda: False), []
    inlet.open()
    assert inlet.pull() is None
    sender.push(np.arange(6).reshape(3, 2), np.array([1.0, 2.0, 3.0]))
    while len(pulled) < 3:
        rows, stamps = eventually(inlet.pull)
        assert rows.dtype == float and rows.flags.c_contiguous
        pulled += np.c_[rows, stamps].tolist()
    assert pulled == [[0, 1, 1], [2, 3, 2], [4, 5, 3]]
    sender.close()
    with pytest.raises(StreamLost):
        eventually(inlet.pull)


def test_a_liblsl_that_takes_settings_only_from_a_file(monkeypatch, tmp_path):
    monkeypatch.setattr(pylsl.util, "lib", object())  # as before 1.17.7, it has no lsl_set_config_content
    with pytest.raises(NotImplementedError):
        pylsl.set_config_content("")
    monkeypatch.delenv("LSLAPICFG")
    library.quieten()
    library.confine(tmp_path)
    assert "ResolveScope = machine" in Path(os.environ["LSLAPICFG"]).read_text()


def test_liblsls_log_is_silenced_unless_the_user_asks_for_it():
    peers = "[lab]\nKnownPeers = {rig}\n"
    for settings in peers, f"[log]\nlevel = -2\n{peers}":
        quiet = library.without_log(settings)
        assert peers in quiet and quiet.count("level") == 1 and quiet.endswith("[log]\nlevel = -3\n")
    for settings in "[log]\nlevel = 6\n", "[log]\nfile = lsl.log\n":
        assert library.without_log(settings) == settings


def test_a_recording_of_motion_does_not_ask_for_stimuli(tmp_path, caplog):
    config = {"stages": {"tracker": {}}, "publish": {"endpoint": "tcp://127.0.0.1:*"}}
    arm = replace(eeg_info("qw", "qx", "qy", "qz", name="arm"), type="MoCap")
    with Source(arm), serve(config, record=tmp_path / "run.xdf") as service, subscribe(service.endpoint) as events:
        until(events, lambda event: event.type == "pose")
    assert caplog.messages[-1].endswith('s of MoCap from "arm".')
