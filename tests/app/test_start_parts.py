"""The parts of `rtbci start` that need no browser."""

import time
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

from rtbci.app.amplifiers import Amplifier
from rtbci.app.folder import Folder
from rtbci.app.health import Health, grade_electrode
from rtbci.app.sensors import obvious
from rtbci.base.errors import InputError
from rtbci.events import P300, ChannelQuality, Erp, Preview, Quality, Status, StreamStatus
from rtbci.streams.eeg.channels import map_channels
from rtbci.streams.eeg.scalp import scalp_position
from rtbci.streams.selectors import EegSelector
from rtbci.web.monitor import RunningAverages
from rtbci.web.server import PageServer
from tests.support import MARKERS, eeg_info

GOOD = ChannelQuality(rms=15, hum=3, flat=False, railed=False, missing=0)
MUSE = eeg_info("TP9", "AF7", "AF8", "TP10", "Right AUX", name="Muse")
IN_SIGHT = {
    "Muse": ([replace(eeg_info("X", "Y", "Z", name="Muse", rate_hz=52), type="ACC"), MUSE], "TP9 AF7 AF8 TP10"),
    "OpenBCI": (
        [eeg_info(*[""] * 4, name="obci_eeg1", unit=""), eeg_info(*[""] * 125, name="obci_eeg2", unit="")],
        "Fp1 Fp2 C3 C4",
    ),
    "Unicorn": ([replace(eeg_info(*[""] * 17, name="UN-2021", unit=""), type="Data")], "Fz C3 Cz C4 Pz PO7 Oz PO8"),
    "Brain Products LiveAmp": ([eeg_info("Cz", "Pz", "ACC_X", "SampleCounter", name="LiveAmpSN-1"), MARKERS], "Cz Pz"),
}


def preview(t, data):
    return Preview(t=t, decided_at=t, channels=["Pz"], rate=50, shape=data.shape, data=data.astype("f4"))


@pytest.mark.parametrize("title", IN_SIGHT)
def test_a_known_amplifier_is_chosen_and_needs_no_answer(title):
    streams, labels = IN_SIGHT[title]
    offer = obvious(Amplifier().offers(streams, {}))
    selector = EegSelector(**Amplifier().tables(offer, {one.key: one.default for one in offer.questions})["eeg"])
    (stream,) = filter(selector.matches, streams)
    assert (offer.title, map_channels(stream, selector, None).layout.labels) == (title, tuple(labels.split()))


def test_of_two_like_amplifiers_none_is_chosen_unless_it_was_saved():
    streams = [replace(MUSE, source_id="left"), replace(MUSE, source_id="right")]
    offers = Amplifier().offers(streams, {})
    assert obvious(offers) is None
    assert obvious(Amplifier().offers(streams, Amplifier().tables(offers[1], {})["eeg"])).stream.source_id == "right"


def test_saved_answers_are_offered_again_and_only_for_their_own_stream():
    first, second = (eeg_info("", "", "", name=name, unit="") for name in "ab")
    (offer,) = Amplifier().offers([first], {})
    saved = Amplifier().tables(offer, {"labels": "Cz, -, Pz", "unit": "volts"})["eeg"]
    defaults = [[one.default for one in offer.questions] for offer in Amplifier().offers([first, second], saved)]
    assert defaults == [["Cz - Pz", "volts"], ["", "microvolts"]]


def test_only_use_spares_a_model_its_check(tmp_path):
    speller, oddball = (Folder(tmp_path, "", name) for name in ("speller", "oddball"))
    for path in speller.model, oddball.model, speller.text:
        path.touch()
    assert speller.last_used_at() == 0
    speller.note_use()
    assert (speller.last_used_at(), oddball.last_used_at()) == (pytest.approx(time.time(), abs=600), 0)
    speller.forget_use()
    assert speller.last_used_at() == 0


@pytest.mark.parametrize(
    ("change", "finding"),
    [
        ({"flat": True, "railed": True}, "Off the scale"),
        ({"flat": True}, "No signal"),
        ({"missing": 0.1}, "Samples are missing"),
        ({"rms": 300, "hum": 290}, "Mains hum"),
        ({"rms": 200}, "Noisy"),
        ({"rms": 1e-5, "hum": 0}, "Far too small"),
    ],
)
def test_a_bad_electrode_gets_its_cause(change, finding):
    assert grade_electrode("Cz", [GOOD.model_copy(update=change)] * 3).finding == finding


def test_a_blink_is_no_bad_electrode():
    assert grade_electrode("Fp1", [GOOD, GOOD, GOOD.model_copy(update={"rms": 120})]).grade == "good"


def test_each_failure_is_named_within_two_seconds():
    status = Status(t=0, decided_at=0, state="ready", streams={"eeg": StreamStatus(state="ready")})
    flat = GOOD.model_copy(update={"flat": True})
    health = Health()
    for event in status, preview(0, np.zeros((1, 1))), Quality(t=0, decided_at=0, channels={"Cz": GOOD, "Pz": flat}):
        health.hear(event, 100.0)
    assert health.fault(100.6) is None
    assert health.fault(101.8).part == "service"
    health.hear(status, 101.0)
    assert health.fault(101.8).part == "amplifier"
    for event in preview(2, np.zeros((1, 1))), Quality(t=2, decided_at=2, channels={"Cz": flat, "Pz": flat}):
        health.hear(event, 102.0)
    assert health.fault(102.0).part == "signal"
    assert health.fault(102.0, unused={"Cz", "Pz"}).part == "signal"
    health.hear(Quality(t=3, decided_at=3, channels={"Cz": GOOD, "Pz": flat, "Oz": flat}), 102.0)
    assert health.fault(102.0, unused={"Pz", "Oz"}) is None
    health.hear(status.model_copy(update={"state": "lost", "streams": {"eeg": StreamStatus(state="lost")}}), 102.0)
    assert health.fault(102.0).part == "amplifier"


def test_electrodes_lie_where_the_10_20_system_puts_them():
    assert np.allclose(
        [scalp_position(one) for one in ("cz", "EEG C3-A2", "T4", "Oz")], [(0, 0), (-0.5, 0), (1, 0), (0, -1)]
    )
    assert scalp_position("PO7")[0] == -scalp_position("PO8")[0] < 0 > scalp_position("PO7")[1]
    assert [scalp_position(label) for label in ("EOG", "ch3", "")] == [None] * 3


@pytest.mark.parametrize(("markers", "counts"), [(["stimulus"] * 2, None), (["nontarget", "target"], [1, 1])])
def test_the_monitor_averages_by_label_and_never_by_decision(markers, counts):
    averages = RunningAverages()
    for t, marker, detected in zip((1.0, 2.0), markers, (True, False), strict=True):
        averages.add_stimulus(P300(t=t, decided_at=t, marker=marker, detected=detected))
    response = np.zeros((200, 1))
    response[115] = 9  # 0.3 s after the second stimulus
    averages.add_preview(preview(0, response))
    summary = averages.summary()
    assert (summary and summary["counts"]) == counts
    assert not summary or [max(curve) for curve in summary["curves"][1:]] == [0, 9]


def test_the_monitor_averages_each_condition_of_erp_events_once():
    averages = RunningAverages()
    fields = {"method": "kfpca", "start_s": 0, "peak_channel": "Pz", "channels": [], "rate": 125, "shape": (0, 0)}
    for t, condition in (0.5, "face"), (1.0, "car"), (1.5, "house"), (2.0, "face"):
        averages.add_stimulus(P300(t=t, decided_at=t, marker="target"))
        averages.add_stimulus(Erp(t=t, decided_at=t, marker="target", condition=condition, **fields))
    averages.add_preview(preview(0, np.zeros((200, 1))))
    summary = averages.summary()
    assert (summary["labels"], summary["counts"]) == (["car", "face", "house"], [1, 2, 1])


def test_a_port_in_use_is_refused():
    with closing(PageServer(0, "monitor.html")) as first, pytest.raises(InputError, match="--port"):
        PageServer(first.port, "monitor.html")
