"""The pages, in real Chromium."""

import http.client
import json
import sys
from dataclasses import replace
from datetime import date
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect

from rtbci import serve, subscribe
from rtbci.events import Selection, Text
from rtbci.recordings.formats.readers import open_recording
from rtbci.recordings.formats.xdf_writer import save_xdf
from rtbci.streams.info import Channel
from tests.support import changed, free_endpoint, part, rtbci, state, until

HOSTILE = "<img src=x onerror=oops()>$\\frac$"


def open_page(processes, visit, name, *command):
    return visit(processes.address(processes.start(*command, "--port", 0, "--no-browser"), name))


@pytest.mark.skipif(sys.platform == "win32", reason="there, terminate() gives no chance of a clean end")
def test_copy_spelling_calibration_and_free_spelling(processes, visit):
    endpoint = free_endpoint()
    publish = "--set", f"publish.endpoint={endpoint}"
    processes.start("person", "--text", "HI", "--set", "eeg.p300_uv=30")
    recorder = processes.start("run", "clean", "--record", "calibration.xdf", *publish)
    page = open_page(processes, visit, "speller", "present", "speller", "--endpoint", endpoint)
    expect(page.locator(".caution")).to_contain_text("flashes")
    expect(page.locator("#link")).to_contain_text("ready and hears")
    page.fill("#copy-text", "a8o")
    page.fill("#rounds", "6")
    page.fill("#flash-interval", "133")
    page.click("#copy")
    expect(page.locator("#outcome")).to_contain_text("3 of 3 letters copied", timeout=120_000)
    recorder.terminate()
    assert recorder.wait(10) == 0
    markers = [
        json.loads(text) for text in part(open_recording(processes.folder / "calibration.xdf"), "Markers")[1][:, 0]
    ]
    assert [one["event"] for one in markers] == ["trial", *["flash"] * 72, "end"] * 3
    assert markers[0] == {"event": "trial", "choices": list("ABCDEFGHIJKLMNOPQRSTUVWXYZ123456789_"), "cue": "A"}
    assert {"".join(one["items"]) for one in markers[1:73] if one["target"]} == {"ABCDEF", "AGMSY5"}
    calibrated = rtbci("calibrate", "p300", "calibration.xdf", "-o", "me.model", cwd=processes.folder)
    assert calibrated.returncode == 0, calibrated.stderr

    with subscribe(endpoint) as subscription:
        processes.start("run", "p300", "--model", "me.model", "--set", "stages.selection.confidence=0.99999", *publish)
        until(subscription, state("ready", "eeg")), until(subscription, state("ready", "markers"))
    page.fill("#rounds", "15")
    page.click("#free")
    expect(page.locator("#typed")).to_have_text("HI", timeout=120_000)
    page.keyboard.press("Escape")
    expect(page.locator("#outcome")).to_contain_text("Spelled: HI.")


def test_the_oddball_pauses_when_hidden_and_counts_dropped_frames(processes, visit):
    processes.start("person")
    recorder, endpoint = processes.serve("clean", "--record", "oddball.xdf")
    page = open_page(processes, visit, "oddball", "present", "oddball", "--endpoint", endpoint)
    with subscribe(endpoint) as subscription:
        until(subscription, state("ready", "markers"))
    page.fill("#count", "10")
    page.fill("#shape-interval", "250")
    page.keyboard.press("Enter")
    expect(page.locator("#pace")).to_contain_text("dropped frames")
    page.evaluate("for (const end = performance.now() + 400; performance.now() < end;);")
    expect(page.locator("#pace")).not_to_contain_text(" 0 dropped")
    # Headless pages are never hidden, so the page is told that it is.
    hide = "hidden => { Object.defineProperty(document, 'hidden', { value: hidden, configurable: true });"
    hide += "document.dispatchEvent(new Event('visibilitychange')); }"
    page.evaluate(hide, True)
    expect(page.locator("#outcome:visible")).to_contain_text("Paused")
    page.evaluate(hide, False)
    page.click("#resume")
    expect(page.locator("#outcome")).to_contain_text("Done. 10 stimuli, of which 2 were squares")
    recorder.terminate()
    recorder.wait(10)
    assert open_recording(processes.folder / "oddball.xdf").count_markers() == {"target": 2, "nontarget": 8}


@pytest.fixture(scope="module")
def hostile(training, later, tmp_path_factory):
    """Recordings whose names are markup, a model, and its report."""
    folder = tmp_path_factory.mktemp("hostile")
    for name, recording in ("training", training), ("later", later):
        info, rows, stamps = part(recording)
        rows[:, 1] = 0
        channels = Channel(HOSTILE), Channel(f"flat{HOSTILE}", "microvolts", "EEG"), *info.channels[2:]
        recording = changed(recording, replace(info, name=HOSTILE, channels=channels), rows, stamps)
        markers, texts, times = part(recording, "Markers")
        texts[:, 0] = [text.replace('"H"', '"<b>H</b>"') for text in texts[:, 0]]
        save_xdf(folder / f"{name}.xdf", changed(recording, markers, texts, times).streams)
    assert (
        rtbci("calibrate", "full", "training.xdf", "-o", "model", "--report", "calibration.html", cwd=folder).returncode
        == 0
    )
    return folder


def test_the_monitor_keeps_cued_letters_out_of_the_text(processes, visit):
    def selection(choice, cued):
        return Selection(t=0, decided_at=0, choice=choice, probability=1, confident=True, flashes=1, cued=cued)

    with serve("clean", overrides=["publish.endpoint=tcp://127.0.0.1:*"]) as service:
        page = open_page(processes, visit, "monitor", "monitor", service.endpoint)
        expect(page.locator("#state")).to_have_text("waiting")
        service.publish(selection("Q", cued=True))
        expect(page.locator("#cued")).to_have_text("Q")
        expect(page.locator("#text")).to_be_empty()
        service.publish(Text(t=0, decided_at=0, text="<b>HI"))
        service.publish(selection("SPEAK", cued=False))
        service.publish(selection("Z", cued=True))
        for _ in "now", "after a reload":
            expect(page.locator("#cued")).to_have_text("QZ")
            expect(page.locator("#text")).to_have_text("<b>HI")
            page.reload()


def test_the_monitor_shows_everything_as_text_and_says_when_the_service_is_gone(processes, visit, hostile):
    endpoint = free_endpoint()
    page = open_page(processes, visit, "monitor", "monitor", endpoint)
    expect(page.locator("#notice")).to_contain_text("Waiting for a service")
    service = processes.start("run", "full", "--model", hostile / "model", "--set", f"publish.endpoint={endpoint}")
    expect(page.locator("#state")).to_have_text("waiting")
    processes.start("replay", hostile / "later.xdf", "--speed", 2, "--loop")
    for where, text in {
        "#streams": HOSTILE,
        "#quality": f"flat{HOSTILE}flat",
        "#warning": "Movement coming",
        "#text": "<b>H</b>",
        "#choices": "%",
        "#moving": "moving",
        "#average-legend": "nontarget",
        "#latency": "ms",
    }.items():
        expect(page.locator(where)).to_contain_text(text)
    assert page.locator("img, #text b").count() == 0
    inked = "c => c.getContext('2d').getImageData(0, 0, c.width, c.height).data.filter(v => v > 200).length"
    for plot in "#eeg .paper", "#evidence", "#averages":
        assert sum(page.locator(f"{plot} canvas").evaluate_all(f"all => all.map({inked})")) > 1000
    assert page.locator("#eeg .paper canvas").count() < 12  # strips that have left the plot are dropped
    service.kill()
    expect(page.locator("#notice")).to_contain_text("The service is gone")


def test_reports_stand_alone_and_keep_labels_as_text(visit, hostile):
    assert (
        rtbci(
            "evaluate", "full", "later.xdf", "--model", "model", "--report", "evaluation.html", cwd=hostile
        ).returncode
        == 0
    )
    for name in "calibration.html", "evaluation.html":
        page = visit((hostile / name).as_uri())
        expect(page.locator(".verdict")).to_contain_text("Good")
        expect(page.locator("body")).to_contain_text(f"flat{HOSTILE}")
        assert page.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True] * 6
        expect(page.locator("body")).to_contain_text(f"Made on {date.today().year}")


@pytest.mark.parametrize("command", [("monitor",), ("present", "speller"), ("start", "speller")])
def test_the_servers_check_host_and_origin(command, processes):
    where = {"monitor": [free_endpoint()], "present": ["--endpoint", free_endpoint()], "start": ["--folder", "."]}[
        command[0]
    ]
    host = urlsplit(
        processes.address(processes.start(*command, *where, "--port", 0, "--no-browser"), command[-1])
    ).netloc

    def status(method, route, body=None, **headers):
        connection = http.client.HTTPConnection(host, timeout=60)
        connection.request(method, route, body, headers)
        with connection.getresponse() as response:
            connection.close()
            return response.status

    assert status("GET", "/") == 200 and status("GET", "/../server.py") == 404
    assert status("GET", "/", Host="other.example") == status("GET", "/events", Origin="http://other.example") == 403
    assert status("POST", "/markers", "[]") == status("POST", "/markers", "[]", Origin="null") == 403
    if command[0] == "start":
        key = {"Sec-WebSocket-Key": "A" * 22 + "==", "Sec-WebSocket-Version": "13"}
        upgrade = {"Connection": "Upgrade", "Upgrade": "websocket", **key}
        origins = {}, {"Origin": "http://other.example"}, {"Origin": f"http://{host}"}
        assert [status("GET", "/socket", **upgrade, **origin) for origin in origins] == [403, 403, 101]
    if command[0] == "present":
        bodies = {"[]": 200, "{": 400, '[{"text": "target", "t": -1e9}]': 400, '[{"text": 1}]': 400}
        assert {body: status("POST", "/markers", body, Origin=f"http://{host}") for body in bodies} == bodies
        assert status("POST", "/markers", Origin=f"http://{host}", **{"Content-Length": "999999"}) == 413
