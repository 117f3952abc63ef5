"""Measurements. Run each from the repository's root, as `python -m benchmarks.NAME`."""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # before numpy loads: every figure is for one core
