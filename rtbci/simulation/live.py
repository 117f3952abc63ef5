"""A simulated head's EEG, sent over LSL in real time."""

import numpy as np

from rtbci.lsl.library import local_clock
from rtbci.lsl.outlet import Outlet
from rtbci.simulation.head import Head

CHUNK_S = 0.02


def send_eeg(head: Head, outlet: Outlet, began_s: float) -> None:
    """Send the samples that have fallen due, for a stream whose first was at `began_s` on LSL's clock."""
    rate_hz = head.settings.rate
    times = np.arange(head.samples_made, int((local_clock() - began_s) * rate_hz)) / rate_hz
    if len(times):
        outlet.push(head.next_samples(len(times)), began_s + times)
