"""The oddball as an experiment, in real Chromium."""

import csv
import json

import numpy as np
import pytest
from playwright.sync_api import expect

from rtbci.app.oddball import shuffled_round
from rtbci.recordings.formats.readers import open_recording
from tests.app.test_start import SLOW, enter_at, person, started  # noqa: F401
from tests.support import eventually, part

# Notes each tone, and makes the device seem to have a quarter of a second more of output latency.
SPY = """
window.tones = [];
const start = OscillatorNode.prototype.start, stamp = AudioContext.prototype.getOutputTimestamp;
OscillatorNode.prototype.start = function (when) { tones.push([when, this.frequency.value]); start.call(this, when); };
AudioContext.prototype.getOutputTimestamp = function () {
  const real = stamp.call(this);
  return { ...real, contextTime: real.contextTime - 0.25 };
};
"""


@pytest.mark.parametrize("percent", [5, 20, 35, 50])
def test_a_round_has_just_the_share_of_targets(percent):
    kinds = shuffled_round(percent)
    assert len(kinds) <= 20 and 100 * kinds.count("target") == percent * len(kinds)


def test_a_run_of_tones_is_stamped_by_the_audio_clock_and_ends_with_the_report(started, visit, tmp_path):  # noqa: F811
    (tmp_path / "oddball.json").write_text(json.dumps({"interval_ms": 400}))
    with person(), started("oddball") as page:
        page.evaluate(f"() => {{ {SPY} }}")
        page.click("#connect")
        page.click("#electrode-settings summary")
        page.select_option("[name=stimuli]", "tones")
        page.fill("[name=count]", "40")
        page.fill("[name=target_percent]", "30")
        expect(page.locator("#instructions")).to_contain_text("high tones among the low ones. The 40 stimuli")
        expect(page.locator("#flash-warning")).to_be_hidden()
        monitor = visit(f"{page.url}monitor")
        enter_at(page, "Start the calibration")
        expect(page.locator("#pace")).to_contain_text("A tone every 400 to 600 ms")
        assert int(page.inner_text("#pace").partition("output latency ")[2].split()[0]) >= 240
        expect(monitor.locator("#average-legend")).to_contain_text("target")
        expect(page.locator("#tally")).to_be_empty()
        monitor.close()
        expect(page.locator("#card-title")).to_have_text("The run is over", **SLOW)
        expect(page.locator("#card-extra")).to_contain_text("12 high tones and 28 low tones")
        began_s, pitches_hz = np.transpose(page.evaluate("tones"))
        report = visit(f"{page.url}report")
        expect(report.locator("h1").first).to_have_text("Single trials", **SLOW)
        [table] = eventually(lambda: list(tmp_path.glob("oddball-*-trials.csv")))
        page.click("text=Run it again")
        eventually(lambda: page.evaluate("tones.length") > 40)

    _, texts, stamps = part(open_recording(min(tmp_path.glob("*.xdf"))), "Markers")
    assert (texts[:40, 0] == "target").tolist() == (pitches_hz == 2000).tolist()
    assert np.median(np.abs(np.diff(stamps[:40]) - np.diff(began_s))) < 0.005
    with table.open(encoding="utf-8-sig") as file:
        assert [row["condition"] for row in csv.DictReader(file)] == texts[:40, 0].tolist()
