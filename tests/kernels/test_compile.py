import os
import subprocess
import sys

import numba
import numpy as np
import pytest

from rtbci.kernels import evidence
from rtbci.kernels.compile import NEWEST_NUMBA_TRIED


def printed_by(code, **environment):
    done = subprocess.run([sys.executable, "-c", code], env=os.environ | environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


def test_another_kind_of_array_is_an_error_and_not_a_compilation():
    with pytest.raises(TypeError, match="No matching definition"):
        evidence.predict_from_past(np.eye(4), np.zeros(4), np.zeros(4))


def test_kernels_load_where_no_cache_can_be_written():
    code = "from rtbci.kernels.ingest import ingest; print(len(ingest.signatures), ingest.stats.cache_path)"
    assert printed_by(code, NUMBA_CACHE_LOCATOR_CLASSES="UserProvidedCacheLocator", NUMBA_CACHE_DIR="") == ["1", "None"]


def test_once_all_are_compiled_each_loads_from_the_cache_without_the_compiler():
    subprocess.run([sys.executable, "-m", "rtbci.kernels"], check=True)
    code = """
import importlib, sys
from rtbci.kernels.ahead import kernel_modules
members = [one for name in kernel_modules() for one in vars(importlib.import_module(name)).values()]
print(sum(len(one.stats.cache_misses) for one in members if hasattr(one, "signatures")))
print("numba.np.linalg" in sys.modules)
"""
    assert printed_by(code) == ["0", str(numba.version_info.short > NEWEST_NUMBA_TRIED)]


FILTER = """
import numpy as np
from rtbci.kernels import ahead
from rtbci.kernels.compile import compile_deferred
assert "iir.filter_in_place" in ahead.import_deferred()
from rtbci.kernels.iir import FIXED_ROWS, filter_in_place
compile_deferred("iir.filter_in_place")
samples, section = np.arange(8.0).reshape(4, 2), np.array([[0.5, 0.2, 0.1, 1, -0.3, 0.1]])
filter_in_place(samples, np.zeros((4, 2), np.uint8), section, np.zeros((FIXED_ROWS + 2, 2)), 0.0)
print(samples.sum(), len(ahead.import_deferred()))
"""


def test_a_numba_newer_than_any_tried_gets_only_public_options_and_gives_the_same(tmp_path):
    newer = "import numba; numba.version_info = numba.version_info._replace(short=(99, 0))"
    untouched = """
assert not {"_nrt", "no_cfunc_wrapper", "no_cpython_wrapper"} & set(filter_in_place.targetoptions)
assert "load_overload" not in vars(filter_in_place._cache)
"""
    assert printed_by(newer + FILTER + untouched, NUMBA_CACHE_DIR=str(tmp_path)) == printed_by(FILTER)
