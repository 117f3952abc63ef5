"""What each scheduling trick buys: off against on, in alternating rounds, under `rtbci run` and `rtbci start`."""

import json
import sys
import threading
from pathlib import Path
from statistics import median

import numpy as np
from playwright.sync_api import sync_playwright

from benchmarks.common import table
from benchmarks.speed.live import HEADER, beside, figures, sliding_service
from benchmarks.speed.rig import ENDPOINT, RTBCI, Bench, Timing, open_page, probe
from rtbci.base.threads import Worker

SECONDS_A_ROUND = 20
ROUNDS = 6
STALL_US = 3000
PORT = 8058


def switched(log: Path, *arguments: object) -> list[str]:
    return [sys.executable, "-m", "benchmarks.speed.switched", str(log), *map(str, arguments)]


def learning_service(bench: Bench, name: str) -> list[str]:
    """The arguments of `rtbci`."""
    outputs = "--record", str(bench.folder / f"{name}.xdf"), "--learn", str(bench.folder / f"{name}.model")
    return bench.service("full", 64, 1000, *outputs)[len(RTBCI) :]


def after(statement: str, arguments: list[str]) -> list[str]:
    """A command that runs `statement`, and then `rtbci` with these arguments."""
    return [sys.executable, "-c", f"{statement}; from rtbci.cli import main; main()", *arguments]


def under_run(bench: Bench) -> None:
    seconds = SECONDS_A_ROUND * (bench.rounds or ROUNDS)
    log = bench.folder / "tricks.log"
    timing = probe(bench, switched(log, *learning_service(bench, "tricks")), ["p300", "pose"], seconds=seconds)
    report("rtbci run full, recording and learning", timing, log)


def under_start(bench: Bench) -> None:
    seconds = SECONDS_A_ROUND * (bench.rounds or ROUNDS)
    log = bench.folder / "start.log"
    options = "--folder", bench.folder / "people", "--port", PORT, "--no-browser"
    command = switched(log, "start", "speller", *options, "--set", f"publish.endpoint={ENDPOINT}")
    person = [sys.executable, "-m", "benchmarks.speed.person", str(seconds), bench.folder / "pushes.npz"]
    browser = Worker("browser", follow_the_page)
    try:
        timing = probe(bench, command, ["p300"], seconds=seconds, source=person)
    finally:
        browser.stop()
        browser.wait()
    browser.raise_failure()
    report("rtbci start speller, with its page open", timing, log)


def follow_the_page(stop: threading.Event) -> None:
    stop.wait(3)
    with sync_playwright() as playwright:
        page = open_page(playwright, PORT)
        while not page.locator("#board .lit").count() and not stop.wait(0.3):
            page.keyboard.press("Enter")
        stop.wait()


def freed_memory(bench: Bench) -> None:
    keep = "from rtbci.base import memory; memory._trim = memory._set_option = None"
    rows = []
    for number in range(bench.rounds or 2):
        for name, statement in ("handed back", "pass"), ("kept", keep):
            command = after(statement, learning_service(bench, f"{name} {number}"))
            rows.append([name, round(probe(bench, command, ["p300"], seconds=120).resident_mb)])
    table("The service's size after two minutes of learning", ["Freed memory", "Resident, MB"], rows)


def direct_pull(bench: Bench) -> None:
    public = "from rtbci.lsl import direct; direct._keeping_gil = None"
    arguments = sliding_service(bench)[len(RTBCI) :]
    runs: dict[str, list[Timing]] = {"pass": [], public: []}
    for _ in range(bench.rounds or 3):
        for statement, own in runs.items():
            own.append(probe(bench, after(statement, arguments), ["signal"]))
    table("Against the direct pull", HEADER, [beside("pylsl's own", figures(runs[public]), figures(runs["pass"]))], 2)


def report(title: str, timing: Timing, log: Path) -> None:
    periods = [json.loads(line) for line in log.read_text().splitlines()]
    first_s, last_s = timing.arrived_s["p300"][[0, -1]]
    periods = [period for period in periods if first_s < period["began_s"] and period["ended_s"] < last_s]
    rows = []
    for condition in dict.fromkeys(period["condition"] for period in periods):
        own = [period for period in periods if period["condition"] == condition]
        row: list[object] = [condition, len(own), median(period["fit_s"] for period in own)]
        for topic, latencies_us in timing.latencies_us.items():
            arrived_s = timing.arrived_s[topic]
            within = np.any([(one["began_s"] < arrived_s) & (arrived_s < one["ended_s"]) for one in own], axis=0)
            row += [int(within.sum()), *np.percentile(latencies_us[within], [50, 95, 99]) / 1000]
            row.append(100 * np.mean(latencies_us[within] > STALL_US))
        rows.append(row)
    columns = "events", "median, ms", "95%", "99%", "% over 3 ms"
    header = ["", "Rounds", "Refit, s"]
    table(title, header + [f"{topic}: {column}" for topic in timing.latencies_us for column in columns], rows, 2)
