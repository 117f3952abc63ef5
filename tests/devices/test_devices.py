"""The shipped configs say what the table of devices says."""

from dataclasses import replace

import pytest

from rtbci.devices.table import device_that_sends
from rtbci.engine.config import load_config
from tests.support import ROOT, eeg_info

# For each config: its device, and the name, type and width of that device's stream.
STREAMS = {
    "muse": ("Muse", "Muse", "EEG", 5),
    "openbci": ("OpenBCI", "obci_eeg1", "EEG", 8),
    "unicorn": ("Unicorn", "UN-2021.05.36", "Data", 17),
    "brainproducts": ("Brain Products LiveAmp", "LiveAmpSN-1", "EEG", 32),
}


@pytest.mark.parametrize("path", sorted((ROOT / "examples/amplifiers").glob("*.toml")), ids=lambda path: path.stem)
def test_an_example_agrees_with_its_row(path):
    device_name, name, stream_type, width = STREAMS[path.stem]
    device = device_that_sends(name, stream_type, width)
    selector = load_config(path).streams.eeg
    assert device.name == device_name
    assert selector.matches(replace(eeg_info(*[""] * width, name=name), type=stream_type))
    assert selector.unit in (None, device.unit)
    if device.usual_labels:  # the wiring is the user's
        assert len(selector.labels) in device.stream.channel_counts
    else:
        assert tuple(selector.labels or ()) == device.labels
        assert (selector.channels or []) == list(range(1, len(device.labels) + 1))


def test_a_stream_of_another_type_or_width_is_not_taken_for_a_device():
    assert device_that_sends("MUSE-S", "eeg", 5).name == "Muse"
    assert device_that_sends("Muse", "ACC", 3) is None
    assert device_that_sends("obci_eeg2", "EEG", 3) is None
