"""Reads a service's two streams with mne-lsl, as its users would, and saves what came: OUT.npz."""

import sys
import time

import numpy as np
from mne_lsl.lsl import StreamInlet, resolve_streams
from mne_lsl.stream import StreamLSL

SECONDS = 3

eeg = StreamLSL(bufsize=SECONDS, name="rtbci-eeg").connect(timeout=60)
events = StreamInlet(resolve_streams(60, name="rtbci-events")[0])
events.open_stream(timeout=60)
texts = []
while len(texts) < 5 or eeg.n_new_samples < SECONDS * eeg.info["sfreq"] - 1:
    texts += [row[0] for row in events.pull_chunk()[0]]
    time.sleep(0.05)
samples, stamps = eeg.get_data()
np.savez(
    sys.argv[1],
    samples=samples.T,
    stamps=stamps,
    labels=eeg.ch_names,
    types=eeg.get_channel_types(),
    powers_of_ten=[int(power) for _, power in eeg.get_channel_units()],
    rate_hz=eeg.info["sfreq"],
    events=texts,
)
eeg.disconnect()
