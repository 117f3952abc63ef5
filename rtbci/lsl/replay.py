"""Plays a recording as LSL outlets, on absolute deadlines and with one shift for all stamps."""

import math
import threading
import time
from collections.abc import Callable
from dataclasses import replace

from rtbci.base.errors import InputError, log
from rtbci.lsl.library import local_clock
from rtbci.lsl.outlet import Outlet
from rtbci.recordings.for_replay import streams_to_replay
from rtbci.recordings.playback import open_cursors
from rtbci.recordings.recording import Recording

OTHER_CONSUMERS_S = 2.0
LINGER_S = 0.5  # a consumer loses what it has not yet read when the outlet closes
LEAST_SLEEP_S = 0.001
LONGEST_SLEEP_S = 0.1  # so that a stop is noticed


def replay(
    recording: Recording,
    stop: threading.Event,
    speed: float = 1.0,
    loop: bool = False,
    wait: bool = True,
    progress: Callable[[float], None] | None = None,
) -> None:
    streams = streams_to_replay(recording)
    if not streams:
        raise InputError(f'"{recording.path}" holds no samples. Check it with `rtbci inspect`.')
    cursors = open_cursors(streams)
    outlets = [Outlet(replace(stream.info, speed=speed), is_replay=True) for stream in streams]
    if wait:
        log.info("waiting for a program to connect, such as `rtbci run` (--no-wait starts at once)")
        wait_for_consumers(outlets, stop)
    total, first_s = sum(stream.samples for stream in streams), min(cursor.next_s for cursor in cursors)
    period_s = min((1 / stream.info.rate_hz for stream in streams if stream.info.rate_hz), default=1.0)
    began_s, lap_s, last_s = local_clock(), 0.0, first_s
    while not stop.is_set():
        next_s = min(cursor.next_s for cursor in cursors)
        if next_s == math.inf:
            if not loop:
                stop.wait(LINGER_S)
                return
            cursors, lap_s = open_cursors(streams), lap_s + last_s - first_s + period_s
            continue
        left_s = began_s + (lap_s + next_s - first_s) / speed - local_clock()
        time.sleep(min(max(left_s, LEAST_SLEEP_S), LONGEST_SLEEP_S))  # on Windows, `stop.wait` ticks every 16 ms
        reached_s = first_s + (local_clock() - began_s) * speed - lap_s
        for cursor, outlet in zip(cursors, outlets, strict=True):
            for rows, stamps in cursor.take(min(reached_s, next_s + 1)):
                outlet.push(rows, stamps + (began_s + lap_s - first_s))
                last_s = max(last_s, stamps.item(-1))
                if progress and not lap_s:
                    progress(len(stamps) / total)


def wait_for_consumers(outlets: list[Outlet], stop: threading.Event) -> None:
    """Until one outlet has a consumer, and then briefly for the others'."""
    while not any(outlet.has_consumers for outlet in outlets) and not stop.wait(0.02):
        pass
    deadline_s = local_clock() + OTHER_CONSUMERS_S
    while not all(outlet.has_consumers for outlet in outlets) and local_clock() < deadline_s and not stop.wait(0.02):
        pass
