from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtbci.base.errors import InputError, Problems
from rtbci.streams.markers.parse import MarkerSettings
from rtbci.streams.markers.streams import MarkerStream
from rtbci.streams.markers.triggers import TriggerLine, trigger_lines
from rtbci.streams.selectors import MarkerSelector
from tests.support import MARKERS, eeg_info

RATE_HZ = 250


def decode(values, **table):
    """The row and the number of each code. They must be the same whole, and sample by sample."""
    values, times, results = [float(value) for value in values], np.arange(len(values)) / RATE_HZ, []
    for size in len(values), 1:
        line = TriggerLine("the line", RATE_HZ, MarkerSettings(**table), Problems())
        found = [code for i in range(0, len(values), size) for code in line.read(values[i : i + size], times[i:])]
        results.append([(round(t * RATE_HZ), int(text)) for text, t in found + line.finish()])
    assert results[0] == results[1]
    return results[0]


@pytest.mark.parametrize("idle", [0, -8191999, -8192000, 255])
def test_a_line_gives_each_code_once_whatever_it_idles_at(idle):
    two, six = idle & ~0xFFFF | 2, idle & ~0xFFFF | 6
    line = [idle, idle, two, two, np.nan, two, idle, idle, two, two, six, six, idle]
    assert decode(line) == [(2, 2), (8, 2), (10, 6)]


@given(st.lists(st.tuples(st.integers(1, 255), st.integers(0, 255), st.integers(0, 255)), min_size=1, max_size=6))
def test_bits_that_rise_and_fall_a_sample_apart_make_one_code(pulses):
    line = [0, 0]
    for code, early, lingering in pulses:
        line += [code & early, code, code, code, code & lingering, 0, 0]
    expected = [(2 + 7 * i + (code & early == 0), code) for i, (code, early, _) in enumerate(pulses)]
    assert decode(line) == expected


def test_bits_that_change_a_sample_apart_between_two_held_codes():
    assert decode([0, 5, 5, 5, 7, 6, 6, 6, 4, 5, 5, 5]) == [(1, 5), (4, 6), (8, 5)]


def test_pulses_of_one_sample_are_codes_even_side_by_side():
    assert decode([0, 1, 0, 3, 0, 4, 3, 0, 2]) == [(1, 1), (3, 3), (5, 4), (6, 3), (8, 2)]


def test_a_response_during_a_pulse_does_not_repeat_the_stimulus():
    assert [code for _, code in decode(np.repeat([0, 2, 0, 1, 129, 1, 0, 1], 3))] == [2, 1, 129, 1]


@pytest.mark.parametrize("flashes", [[1, 2, 1, 1, 3], [2, 1, 3, 1]])
def test_a_code_that_the_line_held_at_the_start_is_not_lost(flashes):
    line = [1] * 200 + [100] * 125 + [value for code in flashes for value in [code] * 25 + [50] * 19]
    codes = [code for _, code in decode(line, stimulus=[1, 2, 3], ignore=[50])]
    assert [code for code in codes if code != 50] == [100, *flashes]


def test_a_line_that_holds_each_code_until_the_next():
    codes = [3, 5, 1, 2, 1, 4]
    assert [code for _, code in decode(np.repeat([1, *codes], 40), stimulus=[1, 2, 3, 4, 5])] == codes


def test_an_idle_value_that_is_also_a_code_is_named_and_can_be_set(caplog):
    line = [1] * 40 + ([2] * 3 + [1] * 40) * 2
    assert [code for _, code in decode(line, stimulus=[1, 2])] == [2, 2] and "trigger_idle" in caplog.text
    assert [code for _, code in decode(line, stimulus=[1, 2], trigger_idle=0)] == [2, 1, 2, 1]


def test_unused_inputs_that_stay_high_are_taken_off_the_codes():
    line = np.repeat([0xFF00, 0xFF01, 0xFF00, 0xFF02, 0xFF00], 3)
    assert decode(line, stimulus=[1, 2]) == decode(line, trigger_mask=255) == [(3, 1), (9, 2)]
    assert decode(line, stimulus=[0xFF01, 0xFF02]) == [(3, 0xFF01), (9, 0xFF02)]


def test_which_columns_are_trigger_lines():
    def columns(labels, settings):
        return list(trigger_lines(eeg_info(*labels), labels, [0], settings, Problems()))

    named = MarkerSettings(trigger_channel="photodiode")
    assert columns(["Cz", "Trig1", "Trig2"], MarkerSettings()) == [1, 2]
    assert columns(["Cz", "STI 001", "STI 014"], MarkerSettings()) == [2]
    assert columns(["Cz", "Status", "Photodiode"], named) == [2]
    assert columns(["Cz", "Status"], MarkerSettings().with_defaults(named)) == [1]
    with pytest.raises(InputError, match="photodiode"):
        columns(["Cz", "Status"], named)


def test_sparse_markers_keep_their_stamps_whatever_rate_they_declare():
    stream = MarkerStream(replace(MARKERS, format="int32", rate_hz=10_000), MarkerSelector())
    assert list(stream.read([[1], [1], [1], [0]], [5.0, 5.0001, 9.3, 9.3001])) == [("1", 5.0), ("1", 9.3)]


def test_a_trigger_line_in_a_stream_of_its_own_is_decoded_alike():
    stream = MarkerStream(replace(MARKERS, format="float32", rate_hz=RATE_HZ), MarkerSelector())
    line = [0, 0, 0, 0, 0, 1, 3, 3, 3, 2, 0, 0, 70_000, 70_000, 0, 0]
    found = stream.read([[value] for value in line], np.arange(len(line)) / RATE_HZ)
    assert list(found) == [("3", 5 / RATE_HZ), ("70000", 12 / RATE_HZ)]


def test_a_line_that_is_blank_between_its_codes():
    assert decode([np.nan, 2, np.nan, np.nan, 2, 2, np.nan]) == [(1, 2), (4, 2)]
