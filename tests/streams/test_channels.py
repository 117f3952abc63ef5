from dataclasses import replace

import numpy as np
import pytest

from rtbci.base.errors import InputError, Problems
from rtbci.streams.eeg.channels import map_channels
from rtbci.streams.info import Channel, StreamInfo, parse_header, write_header
from rtbci.streams.motion.input import motion_reader
from rtbci.streams.motion.settings import MotionSelector
from rtbci.streams.selectors import EegSelector
from tests.support import eeg_info


@pytest.mark.parametrize(
    ("labels", "kept"),
    [
        ("TP9,AF7,Right AUX", "TP9,AF7"),
        ("Timestamp,Counter,Interpolate,AF3,T7,HardwareMarker,Markers", "AF3,T7"),
        ("Fp1,Cz,ACC_X,SampleCounter,DeviceTrigger", "Fp1,Cz"),
        ("Trig1,A1,EX1,AUX1,Status,STI 014", "A1,EX1"),
        ("EEG 1,Accelerometer X,Gyroscope Z,Battery Level,Validation Indicator,VEOG", "EEG 1,VEOG"),
    ],
)
def test_bookkeeping_is_left_out(labels, kept):
    assert map_channels(eeg_info(*labels.split(",")), EegSelector(), None).layout.labels == tuple(kept.split(","))


@pytest.mark.parametrize(
    ("unit", "scale"), [("V", 1e6), ("volts", 1e6), ("mV", 1e3), ("µV", 1), ("uV", 1), ("", 1), ("-6", 1)]
)
def test_units(unit, scale):
    channel_map = map_channels(eeg_info("Cz", unit=unit), EegSelector(), None)
    assert channel_map.scales == [scale] and not channel_map.warnings


def test_a_models_channels_are_found_in_any_order_and_case():
    assert map_channels(eeg_info("PZ", "x", "Cz.."), EegSelector(), ["Cz", "Pz"]).columns == [2, 0]


def test_labels_name_the_channels_chosen_by_number():
    channel_map = map_channels(eeg_info("", "", ""), EegSelector(channels=[3, 1], labels=["Cz", "EOG"]), None)
    assert (channel_map.columns, channel_map.layout.labels, channel_map.layout.kinds) == (
        [2, 0],
        ("Cz", "EOG"),
        ("eeg", "eog"),
    )


@pytest.mark.parametrize(
    ("info", "settings", "required", "message"),
    [
        (eeg_info("", ""), {}, ["Pz"], r'"Pz".*gives no labels.*streams.eeg.labels'),
        (eeg_info("A", "a"), {}, None, "comes twice"),
        (eeg_info("A"), {"labels": ["A", "B"]}, None, "2 names"),
        (eeg_info("A"), {"channels": [0]}, None, "channel 0"),
        (eeg_info("A"), {"unit": "furlongs"}, None, "furlongs"),
        (eeg_info("Counter"), {}, None, "no channel looks like EEG"),
        (eeg_info("A", rate_hz=None), {}, None, "streams.eeg.rate"),
        (eeg_info("A", rate_hz=1e6), {}, None, "limit"),
        (eeg_info(*map(str, range(2000))), {}, None, "1024"),
        (eeg_info(), {}, None, "0 channels"),
        (eeg_info("A", format="string"), {}, None, "text"),
        (eeg_info("A", format="undefined"), {}, None, "unknown format"),
    ],
)
def test_a_stream_that_does_not_fit_is_refused(info, settings, required, message):
    with pytest.raises(InputError, match=message):
        map_channels(info, EegSelector(**settings), required)


def test_headers():
    info = eeg_info("<b>&", "Ü", name="it's")
    assert parse_header(write_header(info)) == info
    with pytest.raises(InputError, match="damaged"):
        parse_header("<info><channel_count>")


def motion_input(labels, **settings):
    info = StreamInfo("arm", "MoCap", tuple(map(Channel, labels)))
    return motion_reader(info, MotionSelector(**settings), Problems(), {})


@pytest.mark.parametrize(
    ("labels", "settings", "row"),
    [
        (["", "", "", ""], {}, [1, 2, 2, 4]),
        (["", "", "", ""], {"order": "xyzw"}, [2, 2, 4, 1]),
        (["qx", "qy", "qz", "qw"], {}, [2, 2, 4, 1]),
        (["Timestamp", "Q0", "Q1", "Q2", "Q3", "ACCX"], {}, [7, 57.3, 114.6, 114.6, 229.2, 7]),
        ([""] * 7, {"channels": [4, 5, 6, 7]}, [9, 9, 9, 1, 2, 2, 4]),
    ],
)
def test_quaternions_of_any_order_and_length(labels, settings, row):
    motion = motion_input(labels, **settings).convert(np.array([row], float), np.ones(1))
    np.testing.assert_allclose(motion.quaternions, [[0.2, 0.4, 0.4, 0.8]])


@pytest.mark.parametrize("labels", [["X", "Y", "Z"], ["accx", "accy", "accz", "time"], [""] * 12])
def test_motion_without_a_quaternion_is_refused(labels):
    with pytest.raises(InputError, match="holds no quaternion"):
        motion_input(labels)


def test_four_channels_of_noise_are_no_quaternion():
    with pytest.raises(InputError, match="holds no quaternion"):
        motion_input([""] * 4).convert(np.random.default_rng(0).normal(size=(200, 4)), np.arange(200) / 100)


def test_motion_drops_the_unusable_and_keeps_time_moving():
    rows = np.array([[1, 0, 0, 0], [1, 0, 0, 0], [np.nan, 0, 0, 0], [0, 0, 0, 0], [1, 0.1, 0, 0], [1, 0.2, 0, 0]])
    times = motion_input([""] * 4).convert(rows, np.array([5, 5, 5, 5, 5, 4.99])).times
    assert len(times) == 3 and (np.diff(times) > 0).all()


def test_types_are_matched_in_any_case():
    assert MotionSelector().matches(replace(eeg_info("A"), type="Mocap"))
