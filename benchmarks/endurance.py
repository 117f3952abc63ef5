"""Long runs: `python -m benchmarks.endurance [offline] [learning] [size] [live] [replay]`."""

import sys
import tempfile
import time
from collections import Counter
from functools import partial
from pathlib import Path

import numpy as np
import psutil

from benchmarks.common import table
from benchmarks.speed.rig import RTBCI, Bench, head, started
from benchmarks.speed.throughput import measured
from rtbci import subscribe
from rtbci.engine.config import load_config
from rtbci.engine.model import load_model
from rtbci.engine.pipeline import Pipeline
from rtbci.events import P300, Erp, Status
from rtbci.lsl.library import confine, local_clock
from rtbci.lsl.outlet import Outlet
from rtbci.offline.playing import play
from rtbci.recordings.stream import marker_streams
from rtbci.simulation.head import Head
from rtbci.simulation.scenario import load_scenario, simulate

ENDPOINT = "tcp://127.0.0.1:5596"
FAULTS = "dropout", "not a number", "rail", "late", "silence", "restart", "junk marker", "clock step"
FAULT_EVERY_S = 20
TICK_S = 0.02


def report(title: str, sent: int, answers: Counter[tuple[str, float]], sizes_mb: list[float]) -> None:
    once = [sum(count == 1 for (kind, _), count in answers.items() if kind == wanted) for wanted in ("p300", "erp")]
    header = ["Stimuli", "One p300", "One erp", "Any other count", "MB at first", "at a tenth", "at half", "at the end"]
    sizes = [sizes_mb[0], sizes_mb[len(sizes_mb) // 10], sizes_mb[len(sizes_mb) // 2], sizes_mb[-1]]
    table(title, header, [[sent, *once, len(answers) - sum(once), *sizes]], 1)


def offline(bench: Bench, hours: int = 8, learn: bool = False) -> None:
    """A person who spells all the while, and reaches now and then."""
    person = head(64, 250)
    session = [*person, f"duration_s={3600 * hours}", f"speller.text={'ENDURANCE_' * 31 * hours}"]
    recording = simulate(load_scenario("full", [*session, "reaching.rest_s=[30, 60]", "reaching.rate=30"]))
    model = load_model(bench.model("full", 64, 250))
    pipeline = Pipeline.for_use(load_config("full"), model, learn=bench.folder / "learned.model" if learn else None)
    times = [
        t
        for rows, stamps in recording.streams[-1].chunks()
        for (text,), t in zip(rows, stamps, strict=True)
        if '"flash"' in text
    ]
    answers, sizes_mb = Counter(dict.fromkeys([(kind, t) for kind in ("p300", "erp") for t in times], 0)), []
    for event in play(pipeline, recording):
        if isinstance(event, P300 | Erp):
            answers[event.type, event.t] += 1
        elif event.type == "quality" and round(event.t) % 60 == 0:
            sizes_mb.append(psutil.Process().memory_info().rss / 1e6)
    mode = "learning" if learn else "adapting"
    report(f"{hours} h at full speed: the full preset at 64 channels, {mode}", len(times), answers, sizes_mb)


def live(bench: Bench, minutes: int = 15) -> None:
    config = bench.folder / "endurance.toml"
    config.write_text(f'[stages.lms]\n[stages.p300]\n[stages.erp]\n[publish]\nendpoint = "{ENDPOINT}"\n')
    command = [
        *RTBCI,
        "run",
        config,
        "--model",
        bench.model("full", 9, 250),
        "--record",
        bench.folder / "endurance.xdf",
    ]
    amplifier = Head(load_scenario("full", ["eeg.channels=8"]).eeg)
    markers, eeg = Outlet(marker_streams("endurance", [(0, "")])[0].info), Outlet(amplifier.info)
    answers, reasons, sizes_mb, sent, held, step_s = Counter[tuple[str, float]](), Counter[str | None](), [], 0, [], 0
    with started(command) as service, subscribe(ENDPOINT, topics=["p300", "erp", "status"]) as subscription:
        while not (markers.has_consumers and eeg.has_consumers):
            assert service.poll() is None
            time.sleep(0.1)
        began_s, ticks = local_clock(), round(60 * minutes / TICK_S)
        for tick in range(ticks + 150):
            time.sleep(max(0, began_s + tick * TICK_S - local_clock()))
            number, into = divmod(tick, round(FAULT_EVERY_S / TICK_S))
            fault = FAULTS[number % len(FAULTS)] if number and tick < ticks else None
            rows, stamps = amplifier.next_samples(5), began_s + tick * TICK_S + np.arange(-4, 1) / 250
            if tick % 10 == 0 and 50 < tick < ticks:
                markers.push_text("stimulus", stamps[-1])
                sent += 1
            if into == 0 and fault == "junk marker":
                markers.push_text("{", stamps[-1])
            elif into == 0 and fault == "restart":
                eeg = Outlet(amplifier.info)
            elif into == 0 and fault == "clock step":
                step_s = -15 - step_s
            elif into < 5 and fault == "not a number":
                rows[:] = np.nan
            elif into < 300 and fault == "rail":
                rows[:, 1] = -187_500
            if not ((fault == "dropout" and into < 6) or (fault == "silence" and into < 150)):
                held.append((rows, stamps + step_s))
            while held and not (fault == "late" and into < 20):
                eeg.push(*held.pop(0))
            while event := subscription.receive(0):
                if isinstance(event, P300 | Erp):
                    answers[event.type, event.t] += 1
                    reasons[event.reason] += event.type == "p300"
                elif isinstance(event, Status):
                    sizes_mb.append(service.memory_info().rss / 1e6)
    report(f"{minutes} minutes live, recording, with a fault every {FAULT_EVERY_S} s", sent, answers, sizes_mb)
    print("Reasons:", dict(reasons))


def size(bench: Bench, minutes: int = 25) -> None:
    """In real time, and for longer than any learner keeps its EEG."""
    options = "--learn", str(bench.folder / "size.model"), "--record", str(bench.folder / "size.xdf")
    source, sizes_mb = [*RTBCI, "replay", bench.recording(64, 1000, 60 * minutes)], []
    with started(bench.service("full", 64, 1000, *options)) as service, started(source) as replaying:
        while replaying.poll() is None:
            sizes_mb.append(service.memory_info().rss / 1e6)
            time.sleep(0.02)
    parts = enumerate(np.array_split(sizes_mb, 10), 1)
    table(
        f"{minutes} minutes live: the full preset at 64 channels and 1 kHz, learning and recording",
        ["Tenth of the run", "Median, MB", "Most"],
        [[number, round(np.median(part)), round(part.max())] for number, part in parts],
    )


def replay(bench: Bench) -> None:
    _, peak_mb = measured("replay", bench.recording(64, 500, 7200), "--speed", "200", "--no-wait")
    table("Replaying two hours of 64 channels at 500 Hz, at 200 times real time", ["Peak, MB"], [[round(peak_mb)]])


PARTS = {"offline": offline, "learning": partial(offline, learn=True), "size": size, "live": live, "replay": replay}

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        confine(Path(folder))
        for part in sys.argv[1:] or PARTS:
            PARTS[part](Bench(Path(folder), Path()))
