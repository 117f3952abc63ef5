"""Fills the kernels' cache ahead of their first use."""

import subprocess
import sys


def compile_all() -> None:
    """Another process takes half of them."""
    with subprocess.Popen([sys.executable, "-c", "from rtbci.kernels import evidence, history, tracker"]):
        from rtbci.kernels import clock, iir, ingest, lms, motion, overlap  # noqa: F401


if __name__ == "__main__":
    compile_all()
