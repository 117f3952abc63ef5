"""`rtbci start`, in real Chromium, with real LSL and the real service."""

import os
import sys
import threading
import time
import tomllib
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from itertools import chain, repeat
from unittest.mock import DEFAULT, Mock

import pytest
from playwright.sync_api import expect

import rtbci
from rtbci.app import oddball
from rtbci.app.launch import run_start
from rtbci.engine.config import load_config
from rtbci.recordings.formats.readers import open_recording
from rtbci.simulation.head import HeadSettings
from rtbci.simulation.person import be_a_person
from tests.support import Source, eeg_info, eventually, free_endpoint, free_port

SLOW = {"timeout": 240_000}  # for what takes many flashes
CONFIG = """
[stages.trip]
kind = "trip.py:Trip"
[stages.p300]
[stages.selection]
[speller]
calibration_s = 10
confidence = 0.999
"""
TRIP = """
from pathlib import Path
import rtbci

class Trip(rtbci.Stage):
    def process(self, block):
        if Path("tripped").exists():
            raise RuntimeError("a stage has tripped")
        return ()
"""


@contextmanager
def beside(work):
    """Runs `work(stop)` on a thread meanwhile, and raises what it raised."""
    stop = threading.Event()
    with ThreadPoolExecutor(1) as pool:
        job = pool.submit(work, stop)
        try:
            yield
        finally:
            stop.set()
        job.result()


def person(**head):
    return beside(lambda stop: be_a_person(HeadSettings(p300_uv=30, **head), "HI THERE, HOW ARE YOU", stop))


@pytest.fixture
def started(visit, tmp_path):
    """The page of a `start` that runs in this process."""

    @contextmanager
    def started(name):
        port, overrides = free_port(), ["publish.endpoint=tcp://127.0.0.1:*"]
        with beside(lambda stop: run_start(name, tmp_path, stop, port=port, browser=False, overrides=overrides)):
            yield visit(f"http://127.0.0.1:{port}/")

    return started


def enter_at(page, label):
    """Press Enter once it stands for the button with this label."""
    button = page.locator(".primary:visible:enabled", has_text=label)

    def has_moved_on():
        if button.count():
            page.keyboard.press("Enter")  # more than once only if a busy machine took the button away meanwhile
        page.wait_for_timeout(500)
        return not page.locator(".primary:visible", has_text=label).count()

    eventually(button.count)
    eventually(has_moved_on)


def expect_word(page):
    page.wait_for_function(
        "() => document.querySelector('#typed:not([hidden])')?.textContent.startsWith('HI ')", **SLOW
    )


def expect_flashes(page):
    page.wait_for_function("() => document.querySelector('.cell.lit') && document.getElementById('overlay').hidden")


def expect_stillness(page, title):
    expect(page.locator("#card-title:visible")).to_contain_text(title)
    count_changes = """() => new Promise((resolve) => {
        let changes = 0;
        new MutationObserver((all) => { changes += all.filter(({ target }) => target.matches(".lit")).length; })
            .observe(document.body, { attributes: true, subtree: true });
        setTimeout(() => resolve(changes + document.querySelectorAll(".lit").length), 400);
    })"""
    assert page.evaluate(count_changes) == 0


@pytest.mark.skipif(sys.platform == "win32", reason="there, terminate() gives no chance of a clean end")
def test_from_the_command_to_a_word_and_through_every_failure(processes, visit):
    home, endpoint = processes.folder / "kept" / "Zoë", free_endpoint()
    (processes.folder / "own.toml").write_text(CONFIG)
    (processes.folder / "trip.py").write_text(TRIP)
    command = "start", "speller", "--folder", "kept", "--port", free_port(), "--no-browser"
    command += "--set", f"publish.endpoint={endpoint}"
    program = processes.start(*command, "--config", "own.toml")
    address = processes.address(program, "speller")
    page = visit(address)
    expect(page.locator(".searching")).to_contain_text("No amplifier")

    with person():
        page.fill("#name", "Zoë")
        enter_at(page, "Connect")
        expect(page.locator("#flash-warning")).to_contain_text("epilepsy")
        enter_at(page, "Start the calibration")
        expect(page.locator("#recording")).to_have_text("Recording")
        expect(page.locator("#progress")).to_contain_text("Calibrating")
        expect_word(page)

        page.click("#pause")
        expect_stillness(page, "Paused")
        for _ in range(3):  # the first goes on, and the others must do nothing
            page.keyboard.press("Enter")
            expect(page.locator("#card-title:visible", has_text="Paused")).to_have_count(0)
        expect_flashes(page)

        second = visit(address)
        expect(second.locator("#watching")).to_be_visible()
        expect_word(second)
        assert second.locator(".lit").count() == 0
        second.close()
        page.reload()
        expect_stillness(page, "Paused")
        enter_at(page, "Go on")
        expect_flashes(page)

    expect_stillness(page, "The amplifier sends nothing")
    with person(background_uv=5000):
        expect_stillness(page, "The signal is lost")
    with person():
        expect_flashes(page)
        (processes.folder / "tripped").touch()
        expect(page.locator("#card-text")).to_contain_text("a stage has tripped")
        expect_stillness(page, "The service has failed")
        (processes.folder / "tripped").unlink()
        expect_flashes(page)

        eventually((home / "speller-report.html").exists, patience_s=300)  # it is made at the lowest priority
        report = visit(address + "report")
        expect(report.locator("body")).to_contain_text("letters a minute")
        report.close()
        program.kill()
        expect_stillness(page, "The service has stopped")
        assert (home / "text.txt").read_text(encoding="utf-8").startswith("HI ")
        os.utime(home / "speller.used", (time.time() - 86_400,) * 2)

        program = processes.start(*command)
        expect(page.locator("#name:visible")).to_have_value("Zoë")
        enter_at(page, "Connect")
        enter_at(page, "Start the short check")
        expect(page.locator("#results .good").first).to_be_visible(**SLOW)
        expect_word(page)
        page.keyboard.press("Escape")
        expect_stillness(page, "Stopped")
        page.evaluate("() => { speechSynthesis.getVoices = () => [{ lang: 'en-GB', localService: false }]; }")
        page.click("#card >> text=Speak")
        expect(page.locator("#card")).to_contain_text("no voice of its own")
        with page.expect_download() as download:
            page.click("#card >> text=Save")
        assert download.value.path().read_text(encoding="utf-8").startswith("HI ")
        program.terminate()
        assert program.wait(30) == 0

    assert load_config(home / "speller.toml").streams.eeg.name == "simulated-eeg"
    first = open_recording(min(home.glob("*.xdf")))
    assert {"EEG", "Markers"} <= {stream.info.type for stream in first.streams if stream.samples}


def test_a_bare_stream_is_asked_about_and_a_calibration_without_a_response_says_so(started, tmp_path, monkeypatch):
    monkeypatch.setattr(oddball, "MOST_STIMULI", 4)
    with Source(eeg_info("", "", "", name="<b>amp</b>", unit="")), started("oddball") as page:
        expect(page.locator("#sensors b")).to_have_text("<b>amp</b>")
        page.fill("[name=labels]", "Cz Pz")
        page.keyboard.press("Enter")
        expect(page.locator("#setup-error")).to_contain_text("3 channels, but 2 are named")
        page.fill("[name=labels]", "Cz - Pz")
        page.select_option("[name=unit]", "millivolts")
        page.click("#connect")
        expect(page.locator("#findings")).to_contain_text("Cz, Pz: noisy")
        expect(page.locator("#electrode-actions .primary")).to_be_disabled()
        page.click("button:visible:text-is('Back')")
        page.select_option("[name=unit]", "microvolts")
        page.click("#connect")
        expect(page.locator("#electrodes-title")).to_have_text("All 2 electrodes look good")
        expect(page.locator(".spot")).to_have_count(2)
        enter_at(page, "Start the calibration")
        expect(page.locator("#card-title")).to_have_text("The calibration has not worked yet")
        page.set_viewport_size({"width": 360, "height": 700})
        page.click("#card [data-action=electrodes]")
        expect(page.locator("#eeg .paper canvas").last).to_be_in_viewport()
        assert page.evaluate("document.documentElement.scrollWidth") <= 360

    saved = tomllib.loads((tmp_path / "oddball.toml").read_text(encoding="utf-8"))["streams"]["eeg"]
    assert saved == {
        "name": "<b>amp</b>",
        "type": "EEG",
        "channels": [1, 3],
        "labels": ["Cz", "Pz"],
        "unit": "microvolts",
    }
    assert sum(open_recording(max(tmp_path.glob("*.xdf"))).count_markers().values()) == 4


@pytest.mark.parametrize("failure", [rtbci.InputError("the port is in use."), OSError("too many open files")])
def test_a_failure_at_the_start_is_not_blamed_on_a_good_calibration(failure, started, model, tmp_path, monkeypatch):
    model.save(tmp_path / "oddball.model")
    monkeypatch.setattr(rtbci, "serve", Mock(wraps=rtbci.serve, side_effect=chain([failure], repeat(DEFAULT))))
    with Source(eeg_info(*model.channels)), started("oddball") as page:
        page.click("#connect")
        expect(page.locator("#setup-error:visible, #message:visible")).to_contain_text(str(failure), ignore_case=True)
        expect(page.locator("#message")).to_be_hidden()
        page.click("#connect")
        expect(page.locator("#electrode-actions .primary:enabled")).to_have_text("Start the short check")


@pytest.mark.parametrize(
    ("channels", "stages", "cause"),
    [(2, "", "needs channel"), (None, "[stages.p300]", "calibrated after")],
    ids=["other channels", "other cleaning"],
)
def test_a_calibration_that_does_not_fit_is_left_out(channels, stages, cause, started, model, tmp_path):
    model.save(tmp_path / "oddball.model")
    (tmp_path / "oddball.toml").write_text(stages)
    with Source(eeg_info(*model.channels[:channels])), started("oddball") as page:
        page.click("#connect")
        expect(page.locator("#message")).to_contain_text("The earlier calibration cannot be used")
        expect(page.locator("#message")).to_contain_text(cause)
        expect(page.locator("#electrode-actions .primary:enabled")).to_have_text("Start the calibration")


def test_a_recording_is_replayed_apart_from_the_persons_own_files(started, files, tmp_path):
    with started("speller") as page:
        page.check("[value=replayed]")
        page.fill("#recording-path", str(tmp_path / "absent.xdf"))
        page.keyboard.press("Enter")
        expect(page.locator("#setup-error")).to_contain_text("absent.xdf")
        page.fill("#recording-path", str(files / "training.xdf"))
        enter_at(page, "Connect")
        enter_at(page, "Go on")
        expect(page.locator("#scene")).to_contain_text("Responses found")
    assert [path.name for path in tmp_path.iterdir()] == ["replayed"]
