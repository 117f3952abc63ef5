"""One stimulus is one marker, however it is sent."""

import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rtbci.base.errors import Problems
from rtbci.streams.info import EVENTS_TYPE
from rtbci.streams.markers.input import MarkerInput
from rtbci.streams.markers.parse import MarkerSettings
from rtbci.streams.selectors import OUTPUT_ID_PREFIX, MarkerSelector
from tests.support import MARKERS, eeg_info

RATE_HZ = 250
BOARD = {"grid": ["AB", "CD"], "rows": [11, 12], "columns": [13, 14], "trial": [99], "end": [98]}
TABLE = {"target": [2], "nontarget": [1], **BOARD}
GROUPS = {11: ("A", "B"), 12: ("C", "D"), 13: ("A", "C"), 14: ("B", "D")}


def flashes(apart_s=0.2):
    """The time, the group's code and the label's code of each."""
    codes = [12, 14, 11, 12, 13, 14, 14, 12, 11, 13] * 2
    return [(1 + i * apart_s, code, 1 + ("A" in GROUPS[code])) for i, code in enumerate(codes)]


LABELS = [(t, label) for t, _, label in flashes()]
ROWS = [(t, group) for t, group, _ in flashes()]


def shifted(markers, by_s):
    return [(t + by_s, text) for t, text in markers]


def feed(streams, trigger, table, rows_per_chunk, ahead_s):
    """Each marker with the time of the newest EEG when it came out, and the input."""
    markers = MarkerInput(MarkerSettings(**table), MarkerSelector(), problems := Problems())
    for number, (name, _) in enumerate(streams):
        markers.connect_stream(replace(MARKERS, name=name), number)
    labels = ["Cz", "Status"] if trigger else ["Cz", "Pz"]
    markers.connect_eeg(eeg_info(*labels), labels, [0])
    rows, times = np.zeros((7 * RATE_HZ, 2)), np.arange(7 * RATE_HZ) / RATE_HZ
    for t, code in trigger:
        rows[round(t * RATE_HZ) :][:3, 1] = code
    unsent, found = [sorted(sent, key=lambda marker: marker[0]) for _, sent in streams], []
    for start in range(0, len(times), rows_per_chunk):
        chunk, due = slice(start, start + rows_per_chunk), []
        for number, sent in enumerate(unsent):
            while sent and sent[0][0] <= times[chunk][-1] + ahead_s:
                t, text = sent.pop(0)
                due += markers.read_stream([[str(text)]], [t], number)
        found += [(marker, times[chunk][-1]) for marker in [*due, *markers.read_eeg(rows[chunk], times[chunk])]]
    return found, markers, problems


def merge(*streams, trigger=(), **table):
    """The markers and the counters. They must be the same from a file and live, and be out in good time."""
    named = [one if isinstance(one, tuple) else (f"stream {i}", one) for i, one in enumerate(streams)]
    live, _, problems = feed(named, trigger, TABLE | table, rows_per_chunk=1, ahead_s=0)
    assert all(now_s < marker.t + 0.4 for marker, now_s in live)
    for rows_per_chunk, ahead_s in (RATE_HZ, 2), (12, -0.01):
        other, _, other_problems = feed(named, trigger, TABLE | table, rows_per_chunk, ahead_s)
        assert [marker for marker, _ in other] == [marker for marker, _ in live]
        assert other_problems.counts == problems.counts
    return [marker for marker, _ in live], problems.counts


def labelled(markers):
    return [(pytest.approx(marker.t), 1 + marker.target) for marker in markers]


def whole(markers):
    return [(pytest.approx(marker.t), marker.items, 1 + marker.target) for marker in markers]


@pytest.mark.parametrize("repeats_s", [[0], [0.001], [0, 0.02], np.arange(1, 7) / 60, np.arange(1, 4) / 30])
def test_repeats_count_once_and_are_mentioned_once(repeats_s, caplog):
    markers, counts = merge([*LABELS, *(one for by_s in repeats_s for one in shifted(LABELS, by_s))])
    assert labelled(markers) == LABELS and counts == {"markers_merged": 20 * len(repeats_s)}
    caplog.clear()
    feed([("a", LABELS * 2)], (), TABLE, 50, 2)
    assert len(caplog.records) == 1


def test_a_repeat_may_differ_in_what_means_nothing():
    frames = [
        (t + i / 60, json.dumps({"event": "flash", "items": ["A"], "frame": i})) for t, _ in ROWS for i in range(6)
    ]
    assert [marker.t for marker in merge(frames)[0]] == [t for t, _ in ROWS]


@pytest.mark.parametrize("lag_s", [None, 0, 0.02])
def test_true_flashes_50_ms_apart_stay_apart(lag_s):
    quick = [(t, label) for t, _, label in flashes(0.05)]
    markers, _ = merge(quick, trigger=() if lag_s is None else shifted(quick, lag_s))
    assert labelled(markers) == quick


@pytest.mark.parametrize("apart_s", [0.05, 0.2])
@pytest.mark.parametrize("label_lag_s", [0, 0.008, -0.008])
@pytest.mark.parametrize("two_streams", [False, True])
def test_a_label_and_a_group_sent_apart_are_one_flash(apart_s, label_lag_s, two_streams):
    rows = [(t, group) for t, group, _ in flashes(apart_s)]
    labels = [(t + label_lag_s, label) for t, _, label in flashes(apart_s)]
    markers, _ = merge(rows, labels) if two_streams else merge(rows + labels)
    assert whole(markers) == [(t, GROUPS[group], label) for t, group, label in flashes(apart_s)]


def test_halves_that_are_both_repeated_for_as_long_as_they_are_drawn():
    markers, _ = merge([one for frame in range(12) for one in shifted(LABELS + ROWS, frame / 60)], merge_s=0.02)
    assert [(marker.items, 1 + marker.target) for marker in markers[:6]] == [
        (GROUPS[group], label) for _, group, label in flashes()[:6]
    ]


@pytest.mark.parametrize("lag_s", [0, 0.004, -0.032, 0.1])
def test_a_stream_and_a_trigger_line_with_the_same_codes(lag_s):
    trigger = shifted(LABELS, lag_s)
    assert labelled(merge(LABELS, trigger=trigger)[0]) == LABELS
    assert labelled(merge(LABELS, trigger=trigger, trigger_channel="Status")[0]) == trigger


@pytest.mark.parametrize("part", [slice(None), slice(0), slice(8), slice(8, None), slice(None, None, 3)])
def test_a_copy_may_be_whole_or_not(part):
    assert labelled(merge(("same", LABELS[part]), ("same", LABELS))[0]) == LABELS
    assert labelled(merge(LABELS[part], trigger=LABELS)[0]) == LABELS


def test_trials_from_a_stream_enclose_flashes_from_a_trigger_line():
    rows = ROWS[:5]
    markers, _ = merge([(1, 99), (rows[-1][0] + 0.02, 98), (3, 99)], trigger=rows)
    assert [marker.kind for marker in markers] == ["trial", *["stimulus"] * 5, "end", "trial"]


def test_repeated_trials_and_ends_count_once_and_quick_ones_do_not():
    twice = [(1, 99), (1.001, 99), (2, 98), (2.01, 99), (2.02, 98), (2.03, 99), (3, 98), (3, 98)]
    assert [marker.kind for marker in merge(twice)[0]] == ["trial", "end"] * 3
    assert [marker.kind for marker in merge(twice, twice)[0]] == ["trial", "end"] * 3


def test_an_end_waits_for_nothing_when_its_own_source_sent_the_flashes():
    found, _, _ = feed([("a", [(0.5, 99), *ROWS, (6, 98)]), ("keys", [])], (), TABLE, 1, ahead_s=0.05)
    assert found[-1][0].kind == "end" and found[-1][1] < 6


def test_a_source_that_means_nothing_silences_no_other_and_is_named(caplog):
    markers, _ = merge(("keyboard", [(0.5, "SPACE pressed")]), ("log", [(2, "block 1")]), trigger=LABELS)
    assert labelled(markers) == LABELS and '"keyboard"' in caplog.text and '"log"' in caplog.text


def test_sources_that_tell_different_stories_are_not_blended(caplog):
    other_rig = [(1.07 + i * 0.13, 1 + (i % 4 == 1)) for i in range(30)]
    markers, counts = merge(("mine", LABELS), ("other", other_rig))
    assert labelled(markers) == LABELS and counts["markers_passed_over"] > 0
    assert 'stream "other" are not used' in caplog.text
    slow = LABELS[::4]
    assert labelled(merge(slow, trigger=shifted(slow, 0.3))[0]) == slow


def test_targets_and_non_targets_may_have_a_stream_each():
    markers, _ = merge(*([one for one in LABELS if one[1] == label] for label in (1, 2)))
    assert labelled(markers) == LABELS


def test_silence_is_explained():
    def explain(*streams, trigger=()):
        return feed(streams, trigger, TABLE, RATE_HZ, 2)[1].explain_silence()

    assert "no marker stream or trigger channel" in explain()
    assert 'yet from stream "quiet"' in explain(("quiet", []))
    assert """"Status" sends '7' (2)""" in explain(trigger=[(1, 7), (2, 7)])
    assert explain(("quiet", []), trigger=LABELS) is None


def test_streams_are_chosen_by_what_they_carry_and_a_services_output_only_by_name():
    output = replace(MARKERS, name="rig-events", source_id=f"{OUTPUT_ID_PREFIX}rig/events")
    streams = [
        eeg_info("Cz"),
        MARKERS,
        replace(MARKERS, name="unity", type="LSL_Marker_Strings"),
        replace(MARKERS, name="codes", type="", format="int32"),
        replace(MARKERS, type=EVENTS_TYPE),
        output,
    ]
    assert MarkerSelector().choose(streams) == ([1, 2, 3], [])
    assert MarkerSelector(name="Unity").choose(streams) == ([2], [1, 3])
    assert MarkerSelector(name="rig-events").choose(streams)[0] == [5]


def test_a_trial_marker_that_is_repeated_throughout_its_trial():
    markers, _ = merge([(0.9 + frame / 60, 99) for frame in range(260)] + ROWS)
    assert [marker.kind for marker in markers] == ["trial"] + ["stimulus"] * 20


def test_halves_too_far_apart_to_join_are_warned_of():
    apart = ROWS + shifted(LABELS, 0.06)
    assert "label_apart" in merge(apart)[1]
    assert len(merge(apart, merge_s=0.07)[0]) == 20


@given(st.integers(0, 2**32), st.floats(0.1, 0.25), st.floats(-0.04, 0.04), st.integers(1, 4), st.booleans())
@settings(max_examples=15)
def test_any_mix_of_repeats_halves_copies_and_jitter_gives_each_flash_once(seed, apart_s, lag_s, frames, copied):
    random = np.random.default_rng(seed)
    shown = [(t + random.uniform(0, 0.008), group, label) for t, group, label in flashes(apart_s)]
    sent = [
        (t + i / 60 + random.uniform(0, 0.002), code) for t, *codes in shown for i in range(frames) for code in codes
    ]
    streams = [("a", [(0.5, 99), *sent, (shown[-1][0] + 0.1, 98)])] * (1 + copied)
    markers, _ = merge(*streams, trigger=[(t + lag_s, label) for t, _, label in shown])
    assert [(marker.items, 1 + marker.target) for marker in markers[1:-1]] == [
        (GROUPS[g], label) for _, g, label in shown
    ]
