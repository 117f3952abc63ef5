"""Every marker is accounted for, and a stream is read by what it sends."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import butter, lfilter, resample_poly

from rtbci.base.errors import Problems
from rtbci.streams.info import Channel
from rtbci.streams.markers.accounts import FEW
from rtbci.streams.markers.input import MarkerInput
from rtbci.streams.markers.parse import MarkerSettings
from rtbci.streams.selectors import MarkerSelector
from tests.support import MARKERS, eeg_info

RATE_HZ = 250
TABLE = {"target": [2], "nontarget": [1]}
CODES = [1, 1, 2, 1, 1, 1, 2, 2, 1, 1, 1, 1]
NUMBERS = replace(MARKERS, format="float32")


def read(streams=(), line=None, selector=None, **table):
    """The markers and each source's counts, which must add up. A stream is a header, its rows and their stamps."""
    markers = MarkerInput(MarkerSettings(**TABLE | table), selector or MarkerSelector(), Problems())
    labels = ["Cz", "Pz" if line is None else "Trigger"]
    markers.connect_eeg(eeg_info(*labels), labels, [0])
    for source, (info, _, _) in enumerate(streams):
        markers.connect_stream(info, source)
    found = []
    for source, (_, rows, stamps) in enumerate(streams):
        found += markers.read_stream([row if isinstance(row, list) else [row] for row in rows], stamps, source)
    values = np.zeros(1) if line is None else np.array(line, float)
    found += markers.read_eeg(np.c_[values, values], np.arange(len(values)) / RATE_HZ)
    found += markers.flush("end_of_data")
    counts = list(markers.counts().values())
    assert all(one.received == one.stimuli + one.others + sum(one.dropped.values()) for one in counts)
    assert sum(one.stimuli + one.others for one in counts) == len(found)
    return found, counts


def codes_of(markers):
    return [1 + marker.target for marker in markers]


def pulses(codes, rows=5, every=75, idle=0):
    return np.concatenate([[idle] * every, *([code] * rows + [idle] * (every - rows) for code in codes)])


SENT = st.lists(st.tuples(st.sampled_from([1, 2, 3, 7, 9, 0, 98, 11]), st.floats(0, 3)), max_size=25)


@given(st.lists(SENT, max_size=3), st.lists(st.sampled_from([0, 0, 1, 2, 3, 256, 257, 1 << 17, 0.4]), max_size=80))
@settings(max_examples=100)
def test_the_counts_add_up_whatever_is_sent(sources, line):
    streams = []
    for number, sent in enumerate(sources):
        sent.sort(key=lambda pair: pair[1])
        streams.append((replace(NUMBERS, name=str(number)), [code for code, _ in sent], [t for _, t in sent]))
    _, counts = read(streams, np.repeat([0, *line], 2), ignore=[9], end=[98], flashes={"11": ["A"]})
    assert all(own.received <= len(sent) for own, sent in zip(counts[1:], sources, strict=True))


@pytest.mark.parametrize("repeated", [FEW, FEW + 1])
def test_a_rule_that_drops_more_than_a_few_names_the_key_that_turns_it_off(repeated, caplog):
    stamps = np.sort(np.r_[np.arange(10), np.arange(repeated) + 0.01])
    stream = MARKERS, ["target"] * len(stamps), stamps
    assert read([stream])[1][0].dropped == {"repeat": repeated}
    assert ("markers.merge_s = 0" in caplog.text) == (repeated > FEW)
    assert read([stream], merge_s=0)[1][0].stimuli == len(stamps)


@pytest.mark.parametrize("rate_hz", [None, 0.5, 1, 10, 250, 10_000])
@pytest.mark.parametrize("apart_s", [0.06, 0.3])
def test_a_list_of_events_loses_nothing_whatever_rate_it_states(rate_hz, apart_s):
    info, stamps = replace(NUMBERS, rate_hz=rate_hz), 1 + apart_s * np.arange(len(CODES))
    assert codes_of(read([(info, CODES, stamps)])[0]) == CODES
    from_zero = [code - 1 for code in CODES]
    assert codes_of(read([(info, from_zero, stamps)], target=[1], nontarget=[0])[0]) == CODES
    woken = info, [0, 0, 0, 0, *CODES], [0, 0.01, 0.02, 0.03, *stamps]
    assert codes_of(read([woken])[0]) == CODES


@pytest.mark.parametrize("rate_hz", [None, 1, 250])
@pytest.mark.parametrize(("true_hz", "idle"), [(250, 0), (10, 0), (250, -1)])
def test_a_line_of_levels_gives_each_pulse_once_whatever_rate_it_states(rate_hz, true_hz, idle):
    line = pulses(CODES, rows=2, every=true_hz // 2 + 1, idle=idle).tolist()
    stream = replace(NUMBERS, rate_hz=rate_hz), line, np.arange(len(line)) / true_hz
    assert codes_of(read([stream])[0]) == CODES


def test_the_config_settles_what_stamps_and_values_cannot():
    stream = NUMBERS, [0, 1, 1, 1, 2, 2, 2], np.arange(7) / 5
    assert codes_of(read([stream], selector=MarkerSelector(levels=True))[0]) == [1, 2]
    quick = NUMBERS, [1, 1, 1], np.arange(3) / 50
    assert codes_of(read([quick], selector=MarkerSelector(levels=False), merge_s=0)[0]) == [1, 1, 1]


@pytest.mark.parametrize(("kind", "hot"), [("annotations", -1), ("annotations", 1), ("Markers", 1), ("Markers", 0.1)])
def test_a_channel_for_each_kind_of_event(kind, hot):
    info = replace(NUMBERS, type=kind, channels=(Channel("often"), Channel("pause"), Channel("rare")))
    rows = [[hot * (code == 1), 0, hot * (code == 2)] for code in CODES]
    found, _ = read([(info, rows, np.arange(len(rows)))], target=["rare"], nontarget=["often"])
    assert codes_of(found) == CODES


def test_a_code_beside_other_channels_is_still_the_code():
    info = replace(NUMBERS, channels=(Channel("code"), Channel("duration")))
    rows = [[code, 0.1 * (code == 2)] for code in CODES]
    assert codes_of(read([(info, rows, np.arange(len(rows)))])[0]) == CODES


@pytest.mark.parametrize("key", [16, 256, 0x8000])
@pytest.mark.parametrize(("down", "up"), [(-20, 20), (-20, 3), (3, 20), (2, 4), (-20, 100)])
def test_a_key_on_another_bit_hides_no_stimulus_and_adds_none(key, down, up):
    line = pulses(CODES, rows=8)
    for start in 75 * np.array([3, 6, 9]):
        line[start + down : start + up] |= key
    assert codes_of(read(line=line)[0]) == CODES


def test_codes_with_high_bits_point_to_the_mask(caplog):
    read(line=pulses([257, 258]))
    assert "markers.trigger_mask = 255" in caplog.text
    wide = pulses([1 << 16] * 6)
    assert read(line=wide)[1][0].dropped == {"masked": 6} and "widen markers.trigger_mask" in caplog.text
    assert read(line=wide, trigger_mask=0xFFFFFF, stimulus=[1 << 16])[1][0].stimuli == 6


@pytest.mark.parametrize(("often", "rare"), [(0.1, 0.2), (-1, -2), (65537, 65538), (1 << 16, 1 << 17)])
def test_any_number_that_is_listed_is_read_from_a_line(often, rare):
    line = pulses([(often, rare)[code - 1] for code in CODES]).astype(np.float32).tolist()
    table = {"nontarget": [often], "target": [rare]}
    assert codes_of(read(line=line, **table)[0]) == CODES
    assert codes_of(read([(NUMBERS, line, np.arange(len(line)) / RATE_HZ)], **table)[0]) == CODES


def test_a_stated_rate_does_not_hide_a_stream_of_codes():
    codes = replace(MARKERS, name="game", type="", format="int32", rate_hz=100)
    streams = [codes, replace(NUMBERS, name="Triggers", type="Data", rate_hz=1), replace(codes, type="HeartRate")]
    assert MarkerSelector().choose(streams)[0] == [0, 1]


def test_codes_of_one_sample_side_by_side_can_be_kept_apart(caplog):
    line = [0, 0, *[1, 3, 3, 0, *[0] * 30] * 6]
    assert read(line=line, ignore=[3])[1][0].dropped == {"unsettled": 6, "ignored": 6}
    assert "markers.trigger_settle_s = 0" in caplog.text
    assert read(line=line, ignore=[3], trigger_settle_s=0)[1][0].stimuli == 6


SMOOTHING = {
    "resampled": lambda line: resample_poly(line, 1, 4),
    "low-passed": lambda line: lfilter(*butter(4, 0.15), line)[::4],
    "averaged": lambda line: line[1:-3].reshape(-1, 4).mean(axis=1),
}


@pytest.mark.parametrize("smoothing", SMOOTHING)
@pytest.mark.parametrize("offset", [0, 10])
@pytest.mark.parametrize("rows", [22, 100])
def test_a_line_that_was_filtered_gives_each_pulse_once(smoothing, offset, rows, caplog):
    line = SMOOTHING[smoothing](pulses(np.add(CODES, offset), rows, every=300).astype(float))
    found, _ = read(line=line, target=[2 + offset], nontarget=[1 + offset])
    assert codes_of(found) == CODES and "filtered" in caplog.text
    np.testing.assert_allclose([marker.t for marker in found], 0.3 * np.arange(1, 13), atol=0.012)


@pytest.mark.parametrize("first", [[1, 1], [2, 1], [2, 2]])
@pytest.mark.parametrize("lead_s", [-0.004, 0, 0.004])
def test_a_channel_that_counts_the_markers_adds_no_stimulus(first, lead_s):
    codes = first + CODES
    stream = MARKERS, list(map(str, codes)), 0.3 * np.arange(1, len(codes) + 1) + lead_s
    found, _ = read([stream], pulses(range(1, len(codes) + 1), rows=1, idle=-1))
    assert codes_of(found) == codes
