"""Each quirk in the table of devices serves a live stream, an XDF file and a table alike."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from docs import make_amplifiers
from rtbci.app.amplifiers import Amplifier
from rtbci.app.motion_sensors import MotionSensor
from rtbci.app.sensors import AS_STATED, obvious
from rtbci.base.errors import InputError, Problems
from rtbci.devices.table import DEVICES, device_that_sends
from rtbci.recordings.formats.readers import open_recording
from rtbci.recordings.formats.xdf_writer import save_xdf
from rtbci.streams.eeg.channels import map_channels, microvolts_per
from rtbci.streams.info import Channel, StreamInfo, parse_header, write_header
from rtbci.streams.motion.input import motion_reader
from rtbci.streams.motion.settings import MotionSelector
from rtbci.streams.selectors import EegSelector
from tests.support import eeg_info, of, recording_of, run

ROW = np.arange(1500)
NOISE = np.random.default_rng(0).normal(0, 10, (len(ROW), 17))
IS_LOST = (ROW >= 750) & (ROW < 875)
UNICORN = replace(eeg_info(*[""] * 17, name="UN-2021.05.36", unit=""), type="Data")


def test_the_page_and_the_examples_are_those_that_the_table_gives():
    files = make_amplifiers.files()
    assert {path: path.read_text(encoding="utf-8") for path in files} == files, "run python -m docs.make_amplifiers"
    assert all(device.source and device.source in files[make_amplifiers.PAGE] for device in DEVICES)


def test_a_stream_of_another_type_or_width_is_not_taken_for_a_device():
    assert device_that_sends("MUSE-S", "eeg", 5).name == "Muse"
    assert device_that_sends("Muse", "ACC", 3) is None
    assert device_that_sends("obci_eeg2", "EEG", 3) is None


def as_it_comes(way, info, rows, folder):
    """A stream as the pipeline gets it live, or after a trip through a file."""
    if way == "live":
        return recording_of(info, rows)
    if way == "xdf":
        save_xdf(folder / "a.xdf", recording_of(info, rows).streams)
        return open_recording(folder / "a.xdf")
    labels = [channel.label for channel in info.channels]
    pd.DataFrame(rows).to_csv(folder / "a.csv", index=False, header=any(labels) and labels)
    return open_recording(folder / "a.csv", 250)


def missing_shares(recording, *overrides):
    reports = of("quality", run("clean", None, recording, *overrides))
    return [[one.missing for one in report.channels.values()] for report in reports]


FLAGS = {label: value for device in DEVICES for label, value in device.received_flags.items()}


@pytest.mark.parametrize("way", ["live", "xdf", "table"])
@pytest.mark.parametrize("label", FLAGS)
def test_samples_that_were_made_up_count_as_missing(label, way, tmp_path):
    rows = np.c_[np.where(IS_LOST, 1 - FLAGS[label], FLAGS[label]), NOISE[:, :2]]
    shares = missing_shares(as_it_comes(way, eeg_info(label.title(), "Cz", "Pz"), rows, tmp_path))
    assert shares == [[0.5 * (second == 3)] * 2 for second in range(6)]


def test_a_flag_that_is_never_set_loses_nothing():
    rows = np.c_[0 * ROW, NOISE[:, :2]]
    assert not np.any(missing_shares(recording_of(eeg_info("Validation Indicator", "Cz", "Pz"), rows)))


@pytest.mark.parametrize("way", ["live", "xdf", "table"])
def test_a_unicorn_without_labels_is_known_and_models_of_either_naming_fit_it(way, tmp_path):
    recording = as_it_comes(way, UNICORN, np.c_[NOISE[:, :15], ROW, ~IS_LOST], tmp_path)
    assert missing_shares(recording, "streams.eeg.type=Data")[3] == [0.5] * 8
    for labels in ["Pz", "Fz"], ["ch5", "ch1"]:
        assert map_channels(recording.streams[0].info, EegSelector(), labels).columns == [4, 0]


def test_the_users_labels_outrank_the_caps():
    with pytest.raises(InputError, match='"Fz"'):
        map_channels(UNICORN, EegSelector(labels=[f"E{number}" for number in range(8)]), ["Fz"])


@pytest.mark.parametrize(("width", "channels"), [(12, 8), (14, 8), (22, 16), (36, 32)])
def test_an_ant_neuros_trigger_input_gives_markers(width, channels, tmp_path):
    rows = np.zeros((len(ROW), width))
    rows[:, 1 : 1 + channels] = 1e-6 * np.tile(NOISE, 2)[:, :channels]
    rows[:, 0], rows[:, -3], rows[:, -2] = ROW, 2 * (ROW % 500 == 100), 1.7e9 + ROW / 500
    np.savetxt(tmp_path / "a.csv", rows, "%.6f", "\t")
    recording = open_recording(tmp_path / "a.csv")
    assert recording.count_markers() == {"2": 3}
    assert map_channels(recording.streams[0].info, EegSelector(), None).scales == [1e6] * channels


UNITS = "microvolts", "millivolts", "volts", "nanovolts"


@pytest.mark.parametrize("stated", UNITS)
@pytest.mark.parametrize("sent", UNITS)
def test_a_wrong_unit_is_named_with_its_cure(stated, sent, caplog):
    eeg_uv = NOISE[:, :2] * (1 if stated == "microvolts" else 0.4)
    recording = recording_of(eeg_info("Cz", "Pz", unit=stated), eeg_uv / microvolts_per(sent))
    run("clean", None, recording)
    assert (f"streams.eeg.unit={sent}" in caplog.text) == (stated != sent) == ("unlikely" in caplog.text)
    caplog.clear()
    run("clean", None, recording, f"streams.eeg.unit={sent}")
    assert not caplog.text


def test_the_page_lets_a_stated_unit_be_corrected_and_the_correction_be_taken_back():
    streams = [eeg_info("TP9", "AF7", name="Muse")]
    offer = obvious(Amplifier().offers(streams, {}))
    assert [(one.key, one.default) for one in offer.questions] == [("unit", AS_STATED)]
    saved = Amplifier().tables(offer, {"unit": "volts"})["eeg"]
    offer = obvious(Amplifier().offers(streams, saved))
    assert offer.questions[0].default == "volts" and "unit" not in Amplifier().tables(offer, {"unit": AS_STATED})["eeg"]


def test_the_page_asks_about_a_list_that_is_too_short():
    header = write_header(eeg_info("Cz", "Pz", "ACC X")).replace(">3<", ">4<")
    offer = obvious(Amplifier().offers([parse_header(header)], {}))
    assert offer.questions[0].default == "Cz Pz - -"


def rigid_body(name, labels=("Hand_A", "Hand_B", "Hand_C", "Hand_D")):
    channels = [Channel(label, type=f"Orientation{part}") for label, part in zip(labels, "ABCD", strict=True)]
    return StreamInfo(name, "Mocap", (Channel("Hand_X", type="PositionX"), *channels), 120)


def first_pose(info, row, problems=None, **settings):
    reader = motion_reader(info, MotionSelector(**settings), problems or Problems(), {})
    return (5 * reader.convert(np.array([row], float), np.ones(1)).quaternions[0]).round(6).tolist()


@pytest.mark.parametrize(
    ("info", "settings", "row"),
    [
        (rigid_body("OptiTrack"), {}, [9, 2, 2, 4, 1]),
        (rigid_body("OptiTrack"), {"order": "wxyz"}, [9, 1, 2, 2, 4]),
        (rigid_body("OptiTrack", ["qw", "qx", "qy", "qz"]), {}, [9, 1, 2, 2, 4]),
        (rigid_body("PhaseSpace_Hand"), {}, [9, 1, 2, 2, 4]),
        (rigid_body("Other"), {"order": "xyzw"}, [9, 2, 2, 4, 1]),
        (rigid_body("Other", ["q1", "q2", "q3", "q0"]), {}, [9, 2, 2, 4, 1]),
    ],
)
def test_a_quaternions_order_comes_from_the_config_the_labels_or_the_table(info, settings, row):
    assert first_pose(info, row, **settings) == [1, 2, 2, 4]


def test_an_order_that_nobody_gives_is_asked_for(caplog):
    with pytest.raises(InputError, match=r"streams\.motion\.order"):
        first_pose(rigid_body("Other"), [9, 1, 2, 2, 4])
    assert first_pose(StreamInfo("arm", "MoCap", (Channel(),) * 4), [1, 2, 2, 4]) == [1, 2, 2, 4]
    assert "streams.motion.order" in caplog.text


def test_the_page_offers_a_mentalab_whose_header_lists_more_than_it_sends():
    units = ["mg"] * 3 + ["mdps"] * 3 + ["mgauss"] * 3 + ["1"] * 4
    labels = [sensor + axis for sensor in "agm" for axis in "xyz"] + [f"quat_{part}" for part in "wxyz"]
    listed = StreamInfo("Explore_1_ORN", "ORN", tuple(map(Channel, labels, units)), 20)
    offer = obvious(MotionSensor().offers([parse_header(write_header(listed).replace(">13<", ">9<"))], {}))
    assert MotionSensor().tables(offer, {})["motion"] == {"name": "Explore_1_ORN", "type": "ORN"}
