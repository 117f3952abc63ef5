"""A simulated person with 64 channels at 1 kHz, who notes when each sample was pushed: person.py SECONDS LOG."""

import sys
import threading

import numpy as np

from benchmarks.speed.rig import head
from rtbci.lsl.library import local_clock
from rtbci.lsl.outlet import Outlet
from rtbci.simulation.person import be_a_person
from rtbci.simulation.scenario import load_scenario

seconds, log = sys.argv[1:]
pushes, push, stop = [], Outlet.push, threading.Event()


def push_and_note(outlet, rows, stamps):
    pushes.append([stamps, np.full(len(stamps), local_clock())])
    push(outlet, rows, stamps)


Outlet.push = push_and_note
threading.Timer(float(seconds), stop.set).start()
print("go", flush=True)
be_a_person(load_scenario("full", head(64, 1000)).eeg, "HELLO WORLD. I AM TYPING WITH MY EEG. " * 20, stop)
np.savez(log, EEG=np.concatenate(pushes, axis=1))
