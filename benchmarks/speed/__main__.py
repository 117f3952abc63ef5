import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.speed import kernels, live, many_rigs, throughput, tricks
from benchmarks.speed.rig import Bench
from rtbci.lsl.library import confine

PARTS = {
    "latency": live.latency,
    "full": live.full_preset,
    "monitor": live.with_monitor,
    "tricks": tricks.under_run,
    "tricks-start": tricks.under_start,
    "memory": tricks.freed_memory,
    "pull": tricks.direct_pull,
    "wide": live.wide,
    "rigs": many_rigs.rigs,
    "start": live.start_up,
    "kernels": kernels.against_libraries,
    "denoise": kernels.denoising,
    "process": throughput.process,
    "scaling": throughput.scaling,
    "calibrate": throughput.calibration,
    "refit": throughput.refit,
}

parser = argparse.ArgumentParser()
parser.add_argument("parts", nargs="*", help=f"of {', '.join(PARTS)}; default: all")
parser.add_argument("--peers", type=Path, default=Path(".venv-peers"), help="where the peers are installed")
parser.add_argument("--rounds", type=int, help="of the parts that alternate with a relay")
options = parser.parse_args()
with tempfile.TemporaryDirectory() as folder:
    confine(Path(folder), ports=many_rigs.LSL_PORTS if options.parts == ["rigs"] else 32)
    bench = Bench(Path(folder), options.peers.resolve(), options.rounds)
    for part in options.parts or PARTS:
        # It needs more LSL ports, and a process can set them only once.
        if part == "rigs" and options.parts != ["rigs"]:
            subprocess.run([sys.executable, "-m", "benchmarks.speed", part], check=True)
        else:
            PARTS[part](bench)
