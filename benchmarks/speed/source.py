"""Pushes a recording into LSL and notes when: source.py FILE ROWS_PER_PUSH LOG TYPE..."""

import gc
import sys
import time
from pathlib import Path

import numpy as np

from benchmarks.common import stream_of, whole
from rtbci.lsl.library import local_clock
from rtbci.lsl.outlet import Outlet
from rtbci.recordings.formats.readers import open_recording

path, chunk, log, *kinds = sys.argv[1:]
streams = [stream_of(open_recording(Path(path)), kind) for kind in kinds]
outlets, (rows, stamps) = [Outlet(stream.info) for stream in streams], zip(*map(whole, streams), strict=True)
sizes, random = [int(chunk) if kind == "EEG" else 1 for kind in kinds], np.random.default_rng(0)
# Streams do not share a crystal: the motion's drifts through every phase of the others', and all pushes jitter.
stamps = [one[0] + (one - one[0]) * (0.999 if kind == "MoCap" else 1) for kind, one in zip(kinds, stamps, strict=True)]
plan = sorted(
    (
        stamps[k][min(row + size, len(stamps[k])) - 1] + random.uniform(0, 0.001 if k else 0.0003),
        k,
        slice(row, row + size),
    )
    for k, size in enumerate(sizes)
    for row in range(0, len(stamps[k]), size)
)
deadline_s = local_clock() + 60
while not all(outlet.has_consumers for outlet in outlets):
    time.sleep(0.1)
    if local_clock() > deadline_s:
        sys.exit(1)
time.sleep(1.5)
gc.disable()
print("go", flush=True)
shift_s, pushed = local_clock() - plan[0][0], [np.zeros(len(one)) for one in stamps]
shifted = [one + shift_s for one in stamps]
for due_s, k, part in plan:
    time.sleep(max(0, due_s + shift_s - local_clock()))
    pushed[k][part] = local_clock()
    outlets[k].push(rows[k][part], shifted[k][part])
time.sleep(0.5)
np.savez(log, **{kind: [shifted[k], pushed[k]] for k, kind in enumerate(kinds)})
