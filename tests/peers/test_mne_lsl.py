"""mne-lsl's player into the service, and its reader on the service's output."""

import json

import mne
import numpy as np

import rtbci
from tests.support import of, part, until


def as_raw(recording):
    """With a word for each flash: every other one has a duration, which the player sends in place of -1."""
    info, rows, stamps = part(recording)
    _, texts, times = part(recording, "Markers")
    labels = [channel.label for channel in info.channels]
    types = ["eog" if "EOG" in label else "eeg" for label in labels]
    raw = mne.io.RawArray(rows.T * 1e-6, mne.create_info(labels, info.rate_hz, types), verbose="error")
    markers = [(t - stamps[0], json.loads(text)) for (text,), t in zip(texts, times, strict=True) if text[0] == "{"]
    flashes = [(t, "target" if one["target"] else "nontarget") for t, one in markers if one["event"] == "flash"]
    onsets_s, words = zip(*flashes, strict=True)
    return raw.set_annotations(mne.Annotations(onsets_s, 0.1 * (np.arange(len(words)) % 2), words))


def test_the_player_with_annotations_gets_the_decisions_that_its_file_gets(peers, processes, files, later, tmp_path):
    raw = as_raw(later)
    raw.save(tmp_path / "played_raw.fif", verbose="error")
    expected = of("p300", rtbci.process("p300", raw, files / "full.model"))
    count = 40

    _, endpoint = processes.serve("p300", "--model", files / "full.model")
    with rtbci.subscribe(endpoint, topics=["p300"]) as events:
        peers.start(peers.bin / "mne-lsl", "player", "played_raw.fif", "--annotations")  # it loops
        until(events, lambda event: event.probability is not None)
        live = [until(events, lambda _: True)[0] for _ in range(count)]

    # The service joined at some flash of the file: the one from which the words and the gaps agree.
    def agrees_from(first):
        same = [expected[(first + i) % len(expected)] for i in range(count)]
        is_same_word = [one.marker == other.marker for one, other in zip(live, same, strict=True)]
        shifts_s = [(one.t - other.t) for one, other in zip(live, same, strict=True)]
        laps = (np.array(shifts_s) - shifts_s[0]) / raw.duration
        return same if all(is_same_word) and np.allclose(laps, laps.round(), atol=0.02 / raw.duration) else None

    matches = list(filter(None, map(agrees_from, range(len(expected)))))
    assert matches and {event.marker for event in live} == {"target", "nontarget"}
    scores = np.array([[event.log_bayes_factor for event in events] for events in (live, matches[0])], float)
    scores = scores[:, np.isfinite(scores).all(axis=0)]
    assert scores.shape[1] > count / 2 and np.corrcoef(scores)[0, 1] > 0.9


def test_the_reader_gets_the_cleaned_eeg_and_the_events(peers, processes, files, tmp_path):
    options = "--model", files / "full.model", "--set", "publish.lsl=true", "--set", "publish.signal=true"
    _, endpoint = processes.serve("p300", *options)
    with rtbci.subscribe(endpoint, topics=["signal", "p300", "status"]) as events:
        until(events, lambda event: event.type == "status")
        processes.start("replay", files / "later.xdf", "--loop")
        reader = peers.start_script("read_with_mne_lsl.py", "read.npz")
        heard = until(events, lambda _: reader.poll() is not None)
        peers.output(reader)
        with np.load(tmp_path / "read.npz") as saved:
            read = dict(saved)
        heard += until(events, lambda event: event.type == "signal" and event.t > read["stamps"][-1])

    signals = of("signal", heard)
    assert read["labels"].tolist() == signals[0].channels and read["rate_hz"] == signals[0].rate
    assert set(read["powers_of_ten"]) == {-6} and "eeg" in read["types"] and "misc" not in read["types"]
    published = np.concatenate([event.data for event in signals])
    first = np.flatnonzero((published == read["samples"][1]).all(axis=1))[0]
    assert np.array_equal(published[first : first + len(read["samples"]) - 1], read["samples"][1:])
    decisions = [one for one in map(json.loads, read["events"]) if one["type"] == "p300"]
    by_number = {event.seq: event.probability for event in of("p300", heard)}
    assert decisions and all(one["probability"] == by_number[one["seq"]] for one in decisions)
