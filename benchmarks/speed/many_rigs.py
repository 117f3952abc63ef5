"""Adds rigs until the machine no longer keeps up. This process is every amplifier, and the one client."""

import math
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import replace

import numpy as np
import psutil

from benchmarks.common import stream_of, table, whole
from benchmarks.speed.rig import RTBCI, Bench, cpu_s, started
from rtbci import subscribe
from rtbci.base.arrays import Floats
from rtbci.events import P300
from rtbci.lsl.library import local_clock
from rtbci.lsl.outlet import Outlet
from rtbci.recordings.formats.readers import open_recording

RATE_HZ, ROWS_PER_PUSH, SECONDS = 250, 10, 20
PUSH_EVERY_S = ROWS_PER_PUSH / RATE_HZ
STIMULUS_TURNS = range(75, 450, 5)
COUNTS, LSL_PORTS = (16, 32, 48, 56, 64, 72, 80), 88
TIMELY_MS = 100.0  # for 99% of the decisions, from when their last sample was due to be pushed
TRIES = 2  # a shared machine has bad moments
BYTES_PER_RIG = 150e6


def play(amplifiers: list[Outlet], stimuli: Outlet, samples: Floats, began_s: float) -> None:
    """Pushes to every rig, spread evenly in time."""
    for push in range(round(SECONDS / PUSH_EVERY_S) * len(amplifiers)):
        due_s, (turn, rig) = began_s + push * PUSH_EVERY_S / len(amplifiers), divmod(push, len(amplifiers))
        time.sleep(max(0, due_s - local_clock()))
        stamps = due_s + np.arange(1 - ROWS_PER_PUSH, 1) / RATE_HZ
        amplifiers[rig].push(samples[ROWS_PER_PUSH * turn :][:ROWS_PER_PUSH], stamps)
        if rig == 0 and turn in STIMULUS_TURNS:
            stimuli.push_text("stimulus", due_s)


def follow(endpoints: list[str], began_s: float) -> list[float]:
    """Each decision's delay in milliseconds."""
    delays_ms = []
    with subscribe(*endpoints, topics=["p300"]) as subscription:
        while local_clock() < began_s + SECONDS:
            if isinstance(event := subscription.receive(0.2), P300) and not event.reason:
                first_s = began_s + int(event.source) * PUSH_EVERY_S / len(endpoints)
                pushes = math.ceil((event.decided_at - first_s - 0.5 / RATE_HZ) / PUSH_EVERY_S)
                delays_ms.append(1000 * (local_clock() - first_s - pushes * PUSH_EVERY_S))
    return delays_ms


def carry(bench: Bench, total: int) -> tuple[list[object], bool]:
    """A row of the table, and whether every decision came, in time."""
    recording, model = open_recording(bench.recording(8, RATE_HZ, 30)), bench.model("p300", 8, RATE_HZ)
    eeg, stimuli = stream_of(recording, "EEG"), Outlet(replace(stream_of(recording, "Markers").info, name="stimuli"))
    # All outlets first: services take LSL ports too, and an outlet past the range would not be found.
    amplifiers = [Outlet(replace(eeg.info, name=f"rig{n}")) for n in range(total)]
    endpoints, services = [f"tcp://127.0.0.1:{5600 + n}" for n in range(total)], []
    with ExitStack() as stack:
        for n, endpoint in enumerate(endpoints):
            own = f"streams.eeg.name=rig{n}", f"publish.endpoint={endpoint}", f'publish.source="{n}"'
            command = [*RTBCI, "run", "p300", "--model", model, *(word for one in own for word in ("--set", one))]
            services.append(stack.enter_context(started(command)))
            wait_for(amplifiers[max(0, n - 1)])
        wait_for(amplifiers[-1])
        time.sleep(3)
        used_s, own_s, began_s = sum(map(cpu_s, services)), time.process_time(), local_clock() + 0.5
        client = stack.enter_context(ThreadPoolExecutor()).submit(follow, endpoints, began_s)
        play(amplifiers, stimuli, whole(eeg)[0], began_s)
        delays_ms = client.result()
        cores = (sum(map(cpu_s, services)) - used_s) / SECONDS, (time.process_time() - own_s) / SECONDS
        memory_mb = round(sum(one.memory_full_info().pss for one in services) / 1e6)
    owed, (median_ms, tail_ms) = len(STIMULUS_TURNS) * total, np.percentile(delays_ms or np.inf, [50, 99]).tolist()
    row = [total, f"{len(delays_ms)} of {owed}", median_ms, tail_ms, *cores, memory_mb]
    return row, len(delays_ms) == owed and tail_ms < TIMELY_MS


def wait_for(outlet: Outlet) -> None:
    deadline_s = local_clock() + 30
    while not outlet.has_consumers:
        assert local_clock() < deadline_s, "a service never connected"
        time.sleep(0.05)


def rigs(bench: Bench) -> None:
    def rows() -> Iterator[list[object]]:
        for total in COUNTS:
            if psutil.virtual_memory().available < total * BYTES_PER_RIG:
                return
            for _ in range(TRIES):
                row, carried = carry(bench, total)
                yield row
                if carried:
                    break
            else:
                return

    header = ["Rigs", "Decisions", "Median, ms", "99%, ms", "Services' cores", "This process's", "Memory, MB"]
    table("Rigs of 8 channels at 250 Hz", header, rows(), 2)
