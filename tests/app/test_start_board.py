"""The offer of BrainFlow's boards in `rtbci start`, with the synthetic board and a port that does not exist."""

import re

import pytest
from playwright.sync_api import expect

from rtbci.amplifier.library import brainflow
from rtbci.app import board
from rtbci.base.errors import InputError
from tests.app.test_start import enter_at, started  # noqa: F401


@pytest.fixture
def opened(monkeypatch):
    """The ids of the boards that BrainFlow is asked to open."""
    pytest.importorskip("brainflow")
    ids, prepare = [], brainflow().BoardShim.prepare_session
    monkeypatch.setattr(brainflow().BoardShim, "prepare_session", lambda one: (ids.append(one.board_id), prepare(one)))
    return ids


def test_a_board_is_opened_only_when_asked_and_then_serves_as_amplifier_and_motion_sensor(started, opened, tmp_path):  # noqa: F811
    with started("motion") as page:
        page.check("#brainflow")
        page.select_option("[name=board]", "cyton")
        expect(page.locator("[name=labels]")).to_have_value("Fp1 Fp2 C3 C4 P7 P8 O1 O2")
        expect(page.locator("#connect")).to_be_disabled()
        page.fill("[name=serial_port]", str(tmp_path / "no-such-port"))
        assert not opened
        page.keyboard.press("Enter")
        expect(page.locator("#setup-error")).to_contain_text("Plug it in")

        page.select_option("[name=board]", "synthetic")
        page.fill("[name=labels]", page.input_value("[name=labels]").replace("F8", "O2"))
        page.keyboard.press("Enter")
        expect(page.locator(".offer:has(:checked)")).to_have_text(
            [re.compile("^brainflow-synthetictype EEG"), re.compile("^brainflow-synthetic-motion")]
        )
        enter_at(page, "Connect")
        expect(page.locator("#trace-labels")).to_contain_text("O2")
    assert opened == [0, -1]

    with started("motion") as page:  # the port is another, so the browser's memory is carried over by hand
        page.evaluate("localStorage.setItem('rtbci-board', JSON.stringify({board: 'synthetic'}))")
        page.reload()
        expect(page.locator("#connect:enabled")).to_have_text("Open the board")
    assert opened == [0, -1]


def test_without_the_extra_the_page_says_how_to_get_it(started, monkeypatch):  # noqa: F811
    def missing():
        raise InputError("BrainFlow is not installed.")

    monkeypatch.setattr(board, "board_ids", missing)
    monkeypatch.setattr(board, "_catalogue", board._catalogue.__wrapped__)
    with started("speller") as page:
        page.check("#brainflow")
        expect(page.locator("#brainflow-name")).to_contain_text("not installed")
        expect(page.locator("#connect")).to_be_disabled()
