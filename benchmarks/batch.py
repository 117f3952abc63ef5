"""How much faster `rtbci batch` is on two cores than on one, start-up included.

    python -m benchmarks.batch

The study is simulated: each person has a calibration and a test of three and a half minutes, on 32 channels.
"""

import argparse
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.common import table
from rtbci.recordings.formats.xdf_writer import save_xdf
from rtbci.simulation.scenario import load_scenario, simulate


def write_study(folder: Path, people: int) -> None:
    lines = ["name,train,test"]
    for person in range(people):
        names = f"train{person}.xdf", f"test{person}.xdf"
        for session, name in enumerate(names):
            scenario = load_scenario("speller", [f"eeg.seed={2 * person + session}", "eeg.channels=32"])
            save_xdf(folder / name, simulate(scenario).streams)
        lines.append(f"person{person},{names[0]},{names[1]}")
    (folder / "plan.csv").write_text("\n".join(lines), encoding="utf-8")


def timed_batch(folder: Path, jobs: int) -> tuple[float, bytes]:
    """Its seconds, and its table."""
    with tempfile.TemporaryDirectory() as scratch:  # a fresh place, so that nothing is resumed
        output = Path(scratch, "results.csv")
        command = [sys.executable, "-m", "rtbci", "batch", "p300", folder / "plan.csv", "-o", output, f"--jobs={jobs}"]
        began_s = time.perf_counter()
        subprocess.run(command, check=True, capture_output=True)
        return time.perf_counter() - began_s, output.read_bytes()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--people", type=int, default=30)
    parser.add_argument("--rounds", type=int, default=2)
    arguments = parser.parse_args()
    subprocess.run([sys.executable, "-m", "rtbci.kernels"], check=True)
    times_s: dict[int, list[float]] = {1: [], 2: []}
    tables = set()
    with tempfile.TemporaryDirectory() as folder:
        write_study(Path(folder), arguments.people)
        for _ in range(arguments.rounds):
            for jobs, own in times_s.items():
                seconds, results = timed_batch(Path(folder), jobs)
                own.append(seconds)
                tables.add(results)
    medians_s = {jobs: statistics.median(own) for jobs, own in times_s.items()}
    rows = [[jobs, median_s, medians_s[1] / median_s] for jobs, median_s in medians_s.items()]
    table(f"A batch of {arguments.people} people", ["jobs", "seconds", "times as fast as one"], rows, 2)
    if len(tables) > 1:
        sys.exit("The runs' results differ.")


if __name__ == "__main__":
    main()
