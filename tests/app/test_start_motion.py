"""`rtbci start motion`: what it offers as a sensor, how it leads the calibration, and the page in a real browser."""

from dataclasses import replace

import numpy as np
import pytest
from playwright.sync_api import expect

import rtbci
from rtbci.app.motion import LEAST_MOVEMENTS, MOST_MOVEMENTS, MotionParadigm
from rtbci.app.motion_sensors import MotionSensor
from rtbci.app.paradigm import SessionContext
from rtbci.app.sensors import AS_STATED, obvious
from rtbci.base.errors import InputError
from rtbci.engine.config import load_config
from rtbci.events import Calibration, Movement
from rtbci.lsl.library import local_clock
from rtbci.streams.info import Channel, StreamInfo
from rtbci.streams.motion.angles import IDENTITY, angles_between
from tests.support import eeg_info, free_endpoint, free_port, until


def info(name, kind, labels, unit=""):
    return StreamInfo(name, kind, tuple(Channel(label, unit) for label in labels.split(",")), 52.0, source_id=name)


def test_a_muses_two_streams_are_one_sensor():
    streams = [eeg_info("TP9", "AF7", "AF8", "TP10", name="Muse"), info("Muse", "PPG", "PPG1,PPG2,PPG3")]
    streams += [info("Muse", "GYRO", "X,Y,Z", "dps"), info("Muse", "ACC", "X,Y,Z", "g")]
    (offer,) = MotionSensor().offers(streams, {})
    defaults = {question.key: question.default for question in offer.questions}
    assert defaults == dict.fromkeys(["streams.motion.gyroscope_unit", "streams.accelerometer.unit"], AS_STATED)
    corrected = MotionSensor().tables(offer, defaults | {"streams.motion.gyroscope_unit": "rad/s"})
    assert corrected["motion"]["gyroscope_unit"] == "rad/s"
    assert MotionSensor().tables(offer, defaults) == {
        "motion": {"name": "Muse", "type": "GYRO"},
        "accelerometer": {"name": "Muse", "type": "ACC"},
        "magnetometer": {},
    }


def test_what_a_stream_leaves_out_is_asked_and_never_guessed():
    sensor, streams = MotionSensor(), [info("cap", "Data", "," * 16), info("phone", "Orientation", "yaw,pitch,roll")]
    offers = sensor.offers(streams, {})
    phone = obvious(offers)
    assert [offer.title for offer in offers] == ["phone", "cap"] and not offers[1].questions
    answers = {"streams.motion.convention": "intrinsic zxy", "streams.motion.angle_unit": "deg"}
    assert [(question.key, question.default) for question in phone.questions] == [(key, "") for key in answers]
    with pytest.raises(InputError, match="convention"):
        sensor.tables(phone, {})
    saved = sensor.tables(phone, answers)["motion"]
    assert {one.key: one.default for one in obvious(sensor.offers(streams, saved)).questions} == answers


@pytest.mark.parametrize(("labels", "asked"), [(",,,", ["streams.motion.order"]), ("qx,qy,qz,qw", [])])
def test_a_quaternions_order_is_asked_unless_its_labels_give_it(labels, asked):
    (offer,) = MotionSensor().offers([info("arm", "MoCap", labels)], {})
    assert [(one.key, one.default) for one in offer.questions] == [(key, "") for key in asked]


@pytest.mark.parametrize(
    ("ready", "count", "outcome"), [(True, LEAST_MOVEMENTS, "ready"), (False, MOST_MOVEMENTS, "failed")]
)
def test_only_unhurried_movements_on_a_running_page_are_counted_and_marked(ready, count, outcome):
    marks = []
    context = SessionContext(load_config("motion"), None, lambda *marker: marks.append(marker), None, None)
    moving = MotionParadigm(context)
    moving.begin("calibrate")
    moving.hear(Movement(t=local_clock(), decided_at=0))
    moving.answer("watch", None)
    moving.calibration = Calibration(t=0, decided_at=0, stage="rp", examples=12, auc=0.7, ready=ready, message="Why.")
    onsets_s = (local_clock() + 6 * np.arange(count)).tolist()
    for onset_s in onsets_s:
        assert moving.progress(0).outcome == "going"
        moving.hear(Movement(t=onset_s, decided_at=0))
    moving.hear(Movement(t=onsets_s[-1] + 2, decided_at=0))
    assert moving.view() == {"count": count, "hurried": True} and moving.progress(0).outcome == outcome
    assert marks == [("onset", onset_s) for onset_s in onsets_s]


def test_the_page_shows_verdicts_sets_zero_and_counts_movements(processes, visit, model, tmp_path):
    (tmp_path / "simulated").mkdir()
    stages = [record for record in model.manifest.stages if record.kind in ("rp", "tracker")]
    earlier = replace(model, manifest=model.manifest.model_copy(update={"stages": stages}))
    earlier.fitted = {record.kind: model.fitted[record.kind] for record in stages}
    earlier.save(tmp_path / "simulated/motion.model")
    endpoint = free_endpoint()
    (tmp_path / "own.toml").write_text(f'[publish]\nendpoint = "{endpoint}"\n')
    options = "--folder", tmp_path, "--config", tmp_path / "own.toml", "--port", free_port(), "--no-browser"
    page = visit(processes.address(processes.start("start", "motion", "--simulate", *options), "motion"))

    page.get_by_role("button", name="Use the last calibration").click()
    expect(page.locator("#verdicts li").first).to_contain_text("likely intended")
    expect(page.locator("#orientation")).to_be_visible()
    with rtbci.subscribe(endpoint, topics=["pose"]) as poses:

        def turn_rad(event):
            return angles_between(np.array(event.quaternion), IDENTITY) if event.type == "pose" else np.nan

        until(poses, lambda event: turn_rad(event) > 0.3 and event.moving < 0.1)
        page.click("#zero")
        until(poses, lambda event: turn_rad(event) < 1e-6)

    page.keyboard.press("Escape")
    page.get_by_role("button", name="Calibrate again").click()
    expect(page.locator("#movement-count b")).not_to_have_text("0")
    expect(page.locator("#verdicts")).to_be_hidden()
