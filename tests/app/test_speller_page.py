"""Talking with `rtbci start speller`: a simulated person, the real service, and real Chromium."""

from contextlib import contextmanager

import pytest
from playwright.sync_api import expect

import rtbci
from rtbci.app.launch import run_start
from rtbci.simulation.typist import Typist
from tests.app.test_start import SLOW, beside, enter_at, expect_flashes
from tests.support import eventually, free_endpoint, free_port, until

# Notes what is said, and how loud each sound is that has not been ended.
EARS = """() => {
    const { start } = AudioBufferSourceNode.prototype, sources = [];
    AudioBufferSourceNode.prototype.start = function () { sources.push(this); start.call(this); };
    window.isSounding = () => sources.some((one) =>
        one.loop && one.context.state === "running" && one.buffer.getChannelData(0).some((value) => value > 0.5));
    window.said = [];
    window.SpeechSynthesisUtterance = function (text) { this.text = text; };
    speechSynthesis.getVoices = () => [{ lang: "en-GB", localService: true }];
    speechSynthesis.speak = ({ text }) => said.push(text);
}"""


@pytest.fixture
def in_use(visit, model, tmp_path):
    """The page, with a calibrated simulated person at its board, and the service's endpoint."""

    @contextmanager
    def in_use(config=None):
        (tmp_path / "simulated").mkdir(exist_ok=True)
        model.save(tmp_path / "simulated" / "speller.model")
        port, endpoint = free_port(), free_endpoint()
        options = {"config": config, "simulate": True, "overrides": [f"publish.endpoint={endpoint}"]}
        with beside(lambda stop: run_start("speller", tmp_path, stop, port=port, browser=False, **options)):
            page = visit(f"http://127.0.0.1:{port}/")
            page.evaluate(EARS)
            page.click("#electrode-actions [data-action=use]")
            expect_flashes(page)
            yield page, endpoint
            page.close()

    return in_use


@pytest.fixture
def wishes(monkeypatch):
    """The simulated person attends to the first of these that is on the board, and otherwise looks away."""
    wishes = []
    monkeypatch.setattr(Typist, "_choose", lambda _, trial: next((one for one in wishes if one in trial.items), None))
    return wishes


def test_a_phrase_and_a_call_by_eeg_are_heard_in_the_room_and_on_the_bus(in_use, wishes, visit):
    with in_use() as (page, endpoint), rtbci.subscribe(endpoint, topics=["text", "status"]) as events:
        until(events, lambda event: event.type == "status")
        board = page.locator("#board").bounding_box()
        wishes[:] = "PHRASES", "I am cold"
        page.wait_for_function("() => said.includes('i am cold')", **SLOW)
        wishes[:] = ["CALL"]
        page.wait_for_function("() => isSounding()", **SLOW)
        wishes.clear()
        heard = until(events, lambda event: getattr(event, "command", None) == "CALL")
        texts = [(event.added, event.command) for event in heard if event.type == "text"]
        assert texts[:2] == [("", "PHRASES"), ("I am cold. ", None)]

        show_all = """all => all.forEach((one) => { one.hidden = false; one.append(" A long message.".repeat(40)); })"""
        for width in 900, 390:
            page.set_viewport_size({"width": width, "height": 640})
            board = board if width == 900 else page.locator("#board").bounding_box()
            page.locator(".banner:not(#call), #tools small, #pace, #unsaved").evaluate_all(show_all)
            assert page.locator("#board").bounding_box() == board

        page.keyboard.press("Escape")
        expect(page.locator("#card-title")).to_have_text("Stopped")
        assert page.evaluate("isSounding()")
        monitor = visit(page.url + "monitor")
        expect(monitor.locator("#text")).to_contain_text("I am cold.")
        expect(monitor.locator("#calling")).to_be_visible()
        visit(page.url).click("#call button")
        page.wait_for_function("() => !isSounding()")
        expect(monitor.locator("#calling")).to_be_hidden()


def test_the_language_and_the_layout_are_kept_and_a_board_from_config_is_not(in_use, wishes, tmp_path_factory):
    config = tmp_path_factory.mktemp("config") / "board.toml"
    config.write_text('[speller]\nboard = [["Tea", "Coffee"]]\n')
    with in_use(config) as (page, _):
        expect(page.locator(".cell").first).to_have_text("Tea")
        page.click("#pause")
        page.select_option("[name=language]", "ar")
        enter_at(page, "Go on")
        expect(page.locator("#board")).to_contain_text("نداء")

    with in_use() as (page, _):
        expect(page.locator("#board")).not_to_contain_text("Tea")
        first, second = (page.locator(".cell.letter").nth(place).bounding_box()["x"] for place in (0, 1))
        assert first > second
        page.click("#pause")
        page.select_option("[name=layout]", "rsvp")
        enter_at(page, "Go on")
        expect(page.locator(".rsvp")).to_be_visible()
        seen = """all => all.filter((one) => one.checkVisibility({ visibilityProperty: true }))
            .map((one) => one.getBoundingClientRect()).map(({ left, right }) => Math.round((left + right) / 2))"""
        assert eventually(lambda: page.locator(".cell").evaluate_all(seen)) == [450]
