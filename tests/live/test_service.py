"""The real command, over real LSL and real ZeroMQ."""

import json
import signal
import time
from dataclasses import replace

import jsonschema
import numpy as np
import pytest
import pyxdf

from rtbci import process, subscribe
from rtbci.base.encoding import EVENT_TYPES, json_schema, to_line
from rtbci.lsl.library import local_clock
from rtbci.recordings.formats.xdf_writer import save_xdf
from tests.support import (
    MARKERS,
    Source,
    changed,
    eeg_info,
    eventually,
    evidence,
    free_endpoint,
    of,
    part,
    rtbci,
    state,
    until,
)

resource = pytest.importorskip("resource", reason="these tests need POSIX signals and limits")

LABELS = "Fz", "C3", "Cz", "C4", "Pz", "PO7", "Oz", "PO8", "EOG"


def is_a(kind):
    return lambda event: event.type == kind


def stimulate(markers, subscription):
    """Sends a stimulus, and returns its answer."""
    eventually(lambda: markers.has_consumers)
    markers.push_text("stimulus", t := local_clock())
    return until(subscription, lambda event: event.type == "p300" and abs(event.t - t) < 0.02)[-1]


def test_a_replay_gives_the_offline_decisions_and_so_does_its_recording(processes, files):
    model, recorded = files / "full.model", processes.folder / "run.xdf"
    service, endpoint = processes.serve("full", "--model", model, "--record", recorded, "--set", "publish.signal=true")
    with subscribe(endpoint, topics=EVENT_TYPES) as subscription:
        until(subscription, state("waiting"))
        replay = processes.start("replay", files / "later.xdf", "--speed", 3)
        live = until(subscription, state("lost", "eeg"))
        service.send_signal(signal.SIGTERM)
        live += until(subscription, state("stopped"))
    assert service.wait(10) == replay.wait(10) == 0
    assert {event.type for event in live} == set(EVENT_TYPES) - {"calibration", "revert", "text"}
    validator = jsonschema.Draft202012Validator(json_schema())
    for event in {event.type: event for event in live}.values():
        validator.validate(json.loads(to_line(event)))

    assert sum(event.shape[0] for event in of("signal", live)) == part_length(files, "EEG")
    for source in files / "later.xdf", recorded:
        offline = list(process("full", source, model))
        np.testing.assert_allclose(evidence(live), evidence(offline), atol=1e-3)
        for kind, field in ("selection", "choice"), ("pose", "seq"), ("rp", "seq"), ("erp", "marker"):
            assert [getattr(event, field) for event in of(kind, live)] == [
                getattr(event, field) for event in of(kind, offline)
            ]
        np.testing.assert_allclose(
            *(np.diff([event.t for event in of("p300", events)]) for events in (live, offline)), atol=1e-4
        )
    streams = {stream["info"]["type"][0]: stream for stream in pyxdf.load_xdf(recorded)[0]}
    assert sum('"type":"p300"' in line for (line,) in streams["rtbci.events"]["time_series"]) == 120


def part_length(files, kind):
    return len(pyxdf.load_xdf(files / "later.xdf", [{"type": kind}])[0][0]["time_stamps"])


def test_it_outlives_a_source_that_is_killed_falls_silent_or_comes_back_changed(processes, outlet, files):
    service, endpoint = processes.serve("p300", "--model", files / "full.model", "--set", "streams.stall_s=1")
    markers = outlet(MARKERS)
    with subscribe(endpoint) as subscription:
        assert stimulate(markers, subscription).reason == "no_eeg"
        person = processes.start("person")
        until(subscription, is_a("quality"))
        assert stimulate(markers, subscription).reason is None
        person.kill()
        until(subscription, state("lost"))
        assert stimulate(markers, subscription).reason == "eeg_lost"

        with Source(eeg_info("A", "B", name="wrong")):
            assert '"Fz"' in until(subscription, state("refused", "eeg"))[-1].message
        with Source(eeg_info(*LABELS[::-1], rate_hz=500, format="int16")) as source:
            until(subscription, is_a("quality"))
            assert stimulate(markers, subscription).reason is None
            source.muted = True
            until(subscription, state("stalled"))
            assert stimulate(markers, subscription).reason == "eeg_stalled"
            source.muted = False
            until(subscription, is_a("quality")), until(subscription, is_a("quality"))
            assert stimulate(markers, subscription).reason is None
    assert service.poll() is None


@pytest.mark.parametrize("scale", [1, 1000], ids=["seconds", "milliseconds"])
def test_unix_stamps_are_put_on_the_lsl_clock_and_so_is_a_step(scale, processes):
    recorded = processes.folder / "run.xdf"
    service, endpoint = processes.serve("clean", "--record", recorded)
    with subscribe(endpoint) as subscription, Source(eeg_info("Cz"), time.time() - local_clock(), scale) as source:
        events = until(subscription, is_a("quality"))
        source.shift_s -= 15
        events += until(subscription, lambda event: event.type == "status" and event.counters.get("clock_rebased") == 2)
        events += until(subscription, is_a("quality"))
        service.terminate()
    assert service.wait(10) == 0
    assert all(abs(event.age_ms) < 5000 for event in of("signal", events))
    again = [event.t for event in of("quality", process("clean", recorded))]
    np.testing.assert_allclose(again[0], of("quality", events)[0].t, atol=0.01, rtol=0)
    assert np.diff(again).max() < 5


def test_a_backlog_is_marked_stale_and_owned_up_to(processes):
    service, endpoint = processes.serve("clean")
    with subscribe(endpoint) as subscription, Source(eeg_info("Cz", rate_hz=2000)):
        until(subscription, is_a("quality"))
        service.send_signal(signal.SIGSTOP)
        time.sleep(2.5)
        service.send_signal(signal.SIGCONT)
        events = until(subscription, lambda event: event.type == "status" and event.behind)
        assert any(event.stale and event.age_ms > 1000 for event in of("signal", events))
        until(subscription, lambda event: event.type == "status" and not event.behind)


def test_poses_go_on_when_the_eeg_stops(processes, files):
    _, endpoint = processes.serve("motion", "--model", files / "full.model")
    with (
        subscribe(endpoint) as subscription,
        Source(replace(eeg_info("qw", "qx", "qy", "qz", name="arm"), type="Mocap")),
    ):
        with Source(eeg_info(*LABELS)):
            until(subscription, state("ready"))
        assert "poses go on" in until(subscription, state("lost"))[-1].message
        assert np.linalg.norm(until(subscription, is_a("pose"))[-1].quaternion) == pytest.approx(1)


def test_a_killed_recorder_leaves_a_readable_file_with_what_had_been_published(processes):
    recorded = processes.folder / "run.xdf"
    service, endpoint = processes.serve("clean", "--record", recorded)
    with subscribe(endpoint) as subscription, Source(eeg_info("Cz", "Pz")):
        second = until(subscription, is_a("quality"))[-1]
        until(subscription, lambda event: event.t > second.t + 1)
        service.kill()
        service.wait()
    (eeg,), _ = pyxdf.load_xdf(recorded, [{"type": "EEG"}])
    assert eeg["time_stamps"][-1] >= second.t
    refused = rtbci("run", "clean", "--record", recorded, "--set", f"publish.endpoint={free_endpoint()}")
    assert refused.returncode == 2 and "never overwritten" in refused.stderr and list(process("clean", recorded))


def test_a_full_disk_does_not_stop_decisions(processes):
    service, endpoint = processes.serve("clean", "--record", "run.xdf")
    with subscribe(endpoint) as subscription:
        until(subscription, state("waiting"))
        resource.prlimit(service.pid, resource.RLIMIT_FSIZE, (30_000, 30_000))
        with Source(eeg_info(*LABELS)):
            until(subscription, lambda event: event.type == "status" and "recording_failed" in event.counters)
            until(subscription, is_a("quality"))
    assert pyxdf.load_xdf(processes.folder / "run.xdf", [{"type": "EEG"}])[0][0]["time_stamps"].size


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_the_wait_for_streams(number, processes):
    service, endpoint = processes.serve("clean", "--record", "run.xdf")
    with subscribe(endpoint) as subscription:
        until(subscription, state("waiting"))
        service.send_signal(number)
        until(subscription, state("stopped"))
    assert service.wait(10) == 0 and not (processes.folder / "run.xdf").exists()


def test_streams_that_are_ambiguous_missing_or_unfit_end_it_with_a_message(processes, files):
    with Source(eeg_info("A", name="it's")), Source(eeg_info("A", name="it's", source_id="other", rate_hz=100)):
        cases = {
            ("clean",): "2 streams have",
            ("clean", "--set", "streams.eeg.name=its", "--set", "streams.wait_s=2"): 'There is: "it\'s"',
            ("p300", "--model", files / "full.model", "--set", "streams.eeg.source_id=other"): 'needs channel "Fz"',
        }
        for service, message in [(processes.serve(*arguments)[0], message) for arguments, message in cases.items()]:
            assert service.wait(60) == 2
            assert message in processes.output(service) and "Traceback" not in processes.output(service)
        listed = sorted(json.loads(rtbci("streams", "--json").stdout), key=lambda one: one["rate"])
    assert [(one["channels"], one["units"], round(one["measured_rate"])) for one in listed] == [
        (["A"], ["microvolts"], rate) for rate in (100, 250)
    ]


def test_a_port_in_use(processes):
    _, endpoint = processes.serve("clean")
    with subscribe(endpoint) as subscription:
        until(subscription, state("waiting"))
    second = rtbci("run", "clean", "--set", f"publish.endpoint={endpoint}")
    assert second.returncode == 2 and "in use" in second.stderr


def test_a_looped_replay_keeps_the_spacing_and_passes_on_numeric_markers(processes, later, files):
    info, rows, stamps = part(later)
    short = changed(
        changed(later, info, rows[:500], stamps[:500]),
        replace(MARKERS, format="int32"),
        np.array([[7]]),
        stamps[100:101],
    )
    save_xdf(processes.folder / "short.xdf", [short.streams[0], short.streams[-1]])
    _, endpoint = processes.serve("p300", "--model", files / "full.model", "--set", "markers.stimulus=[7]")
    with subscribe(endpoint) as subscription:
        until(subscription, state("waiting"))
        processes.start("replay", "short.xdf", "--loop", "--speed", 4)
        events = of("p300", until(subscription, lambda event: event.type == "p300" and event.seq == 2))
    assert np.diff([event.t for event in events]) == pytest.approx([2, 2]) and np.isfinite(evidence(events)).all()
