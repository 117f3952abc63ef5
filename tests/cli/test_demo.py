"""The demo's first part, and its failure. .ci/run runs the whole of it."""

import json
import subprocess
import sys

from rtbci.cli.demo import first_kernels

FIRST_PART = """
import json, sys, threading
from importlib import import_module
from rtbci.kernels import ahead

called = set()
def noting(name, kernel):
    return lambda *arguments: called.add(name) or kernel(*arguments)

names = ahead.import_deferred()
ahead.compile_all()
for name in names:
    module, function = name.split(".")
    module = import_module(f"rtbci.kernels.{module}")
    setattr(module, function, noting(name, getattr(module, function)))

from rtbci.cli.demo import parts
parts.ODDBALL_S = 5
outcome = parts.detect_targets(threading.Event())
print(json.dumps([sorted(called), outcome.fault]))
"""

FAILING = """
import sys
from rtbci.cli import main
from rtbci.cli.demo import parts
parts.detect_targets = parts.type_text = lambda *_: parts.PartResult(["fine"], None)
parts.calibrate_every_stage = lambda: None
parts.reach = lambda *_: parts.PartResult([], "no pose came")
sys.argv = ["rtbci", "demo"]
main()
"""


def test_the_first_part_decides_and_uses_exactly_the_kernels_that_are_compiled_first():
    done = subprocess.run([sys.executable, "-c", FIRST_PART], capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    called, fault = json.loads(done.stdout.splitlines()[-1])
    assert fault is None and "evidence" in done.stdout.splitlines()[0]
    assert called == sorted(first_kernels.TO_SIMULATE + first_kernels.TO_START + first_kernels.TO_DECIDE)


def test_a_part_that_fails_makes_the_demo_fail():
    done = subprocess.run([sys.executable, "-c", FAILING], capture_output=True, text=True, timeout=300)
    assert done.returncode == 1 and "the demo failed: no pose came" in done.stderr and "worked" not in done.stdout
