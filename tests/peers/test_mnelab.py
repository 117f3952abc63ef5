"""MNELAB's reader on the files that rtbci writes."""

import mne
import numpy as np
import pytest

import rtbci
from rtbci.lsl.library import local_clock, pylsl
from rtbci.recordings.formats.readers import open_recording
from tests.support import MARKERS, PATIENCE_S, eventually, part, until

RATE_HZ = 250
FULL = [{"label": label, "unit": "microvolts", "type": "EEG"} for label in ("Fz", "Cz", "Pz")]
# What the amplifier's header says of its three channels.
HEADERS = {
    "full": FULL,
    "nothing": [],
    "labels_alone": [{"label": one["label"]} for one in FULL],
    "units_alone": [{"unit": one["unit"]} for one in FULL],
    "first_two": FULL[:2],
    "one_blank": [FULL[0], {}, FULL[2]],
}


def amplifier(name):
    """Made with pylsl, so that its header is as another program's."""
    header = pylsl.StreamInfo(name, "EEG", 3, RATE_HZ, "float32", name)
    channels = header.desc().append_child("channels") if HEADERS[name] else None
    for fields in HEADERS[name]:
        node = channels.append_child("channel")
        for tag, value in fields.items():
            node.append_child_value(tag, value)
    return pylsl.StreamOutlet(header)


def record(name, rows, markers, path):
    config = {"streams": {"eeg": {"name": name}}, "stages": {"bandpass": {}}}
    config["publish"] = {"endpoint": "tcp://127.0.0.1:*", "signal": True}
    eeg = amplifier(name)
    with rtbci.serve(config, record=path) as service, rtbci.subscribe(service.endpoint) as events:
        until(events, lambda event: event.type == "status")
        assert eeg.wait_for_consumers(PATIENCE_S)
        eventually(lambda: markers.has_consumers)
        stamps = local_clock() - 1 + np.arange(len(rows)) / RATE_HZ
        markers.push_text("target", stamps[100])
        eeg.push_chunk(rows, stamps.tolist())
        until(events, lambda event: event.type == "signal" and event.decided_at > stamps[-2])
        until(events, lambda event: event.type == "status")


@pytest.fixture
def read_with_mnelab(peers):
    def read(*paths):
        peers.output(peers.start_script("read_with_mnelab.py", *paths))
        return [mne.io.read_raw_fif(path.with_name(f"{path.stem}_raw.fif"), verbose="error") for path in paths]

    return read


def test_a_recording_opens_whatever_its_amplifier_said_of_its_channels(read_with_mnelab, outlet, tmp_path):
    rows = np.random.default_rng(0).normal(0, 10, (RATE_HZ, 3)).astype("float32")
    paths = [tmp_path / f"{name}.xdf" for name in HEADERS]
    for path in paths:
        markers = outlet(MARKERS)
        record(path.stem, rows, markers, path)
        markers.close()
    raws = dict(zip(HEADERS, read_with_mnelab(*paths), strict=True))
    for name, raw in raws.items():
        assert raw.annotations.description.tolist() == ["target"], name
        assert raw.annotations.onset[0] == pytest.approx(100 / RATE_HZ, abs=0.01), name
        assert np.allclose(np.corrcoef(raw.get_data(), rows.T).diagonal(3), 1), name
    assert raws["full"].ch_names == raws["labels_alone"].ch_names == ["Fz", "Cz", "Pz"]
    assert raws["first_two"].ch_names[:2] == ["Fz", "Cz"]
    assert np.allclose(raws["full"].get_data("eeg", units="uV").T, rows)


def test_a_simulated_recording_opens_with_its_labels_units_and_markers(read_with_mnelab, files, tmp_path):
    path = tmp_path / "later.xdf"
    path.write_bytes((files / "later.xdf").read_bytes())
    (raw,) = read_with_mnelab(path)
    recording = open_recording(path, None)
    info, rows, _ = part(recording)
    assert raw.ch_names == [channel.label for channel in info.channels] and "eeg" in raw.get_channel_types()
    assert np.allclose(raw.get_data().T * 1e6, rows)
    assert sorted(raw.annotations.description) == sorted(part(recording, "Markers")[1].ravel())
