"""The PsychoPy example on a virtual screen, with a simulated person who watches its markers."""

import time

import numpy as np
import pytest
from PIL import ImageGrab

import rtbci
from tests.support import PATIENCE_S, ROOT, eventually, of, until


@pytest.fixture
def screen(peers):
    """The name of a small virtual screen, which the peers then use."""
    server = peers.start("Xvfb", "-displayfd", 1, "-screen", 0, "480x360x24", "-nolisten", "tcp")
    peers.callback(server.wait)
    peers.callback(server.terminate)  # so that it takes its socket away
    peers.environment["DISPLAY"] = name = f":{server.stdout.readline().strip()}"
    peers.environment["LP_NUM_THREADS"] = "0"  # or drawing in software takes every core
    return name


@pytest.fixture
def endpoint(processes, files):
    processes.start("person", "--text", "HI", "--set", "eeg.p300_uv=30")
    return processes.serve("p300", "--model", files / "full.model")[1]


def start_example(peers, events, *arguments):
    """Returns once its first flash is decided. PsychoPy's first start is slow, so only its end ends the wait early."""
    example = peers.start(peers.python, ROOT / "examples/psychopy_speller.py", *arguments)
    deadline_s = time.monotonic() + 4 * PATIENCE_S
    while not ((event := events.receive(0.5)) and event.type == "p300"):
        assert example.poll() is None and time.monotonic() < deadline_s
    return example


def escape(peers, example):
    """Returns what it printed."""
    peers.run("xdotool", "key", "Escape")
    return peers.output(example)


def lit_share(screen):
    return np.mean(np.asarray(ImageGrab.grab(xdisplay=screen).convert("L")) > 128)


def test_it_flashes_a_cued_trial_whose_targets_the_service_finds(peers, screen, endpoint):
    with rtbci.subscribe(endpoint, topics=["p300"]) as events:
        example = start_example(peers, events, endpoint)
        eventually(lambda: lit_share(screen) > 0.06)  # several cells
        eventually(lambda: 0 < lit_share(screen) < 0.03)  # the letters alone
        heard = until(events, lambda event: event.type == "p300" and event.seq >= 60)
    scored = [event for event in of("p300", heard) if event.probability is not None]
    is_target = np.array(['"target": true' in event.marker for event in scored])
    evidence = np.array([event.log_bayes_factor for event in scored])
    assert np.median(evidence[is_target]) > np.percentile(evidence[~is_target], 75)
    escape(peers, example)


def test_it_types(peers, screen, endpoint):
    with rtbci.subscribe(endpoint, topics=["selection", "p300"]) as events:
        example = start_example(peers, events, endpoint, "--calibrated")
        chosen = until(events, lambda event: event.type == "selection" and event.confident)[-1]
        until(events, lambda event: event.type == "p300" and event.t > chosen.decided_at + 1)  # of the next trial
    assert chosen.choice.startswith("H")
    assert any(line.startswith("H") for line in escape(peers, example).splitlines())
