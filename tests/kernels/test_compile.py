import os
import subprocess
import sys

import numba
import numpy as np
import pytest

from rtbci.kernels import evidence
from rtbci.kernels.__main__ import compile_all
from rtbci.kernels.compile import _NEWEST_NUMBA_TRIED
from tests.support import ROOT


def test_another_kind_of_array_is_an_error_and_not_a_compilation():
    with pytest.raises(TypeError, match="No matching definition"):
        evidence.anticipate(np.eye(4), np.zeros(4), np.zeros(4))


def test_kernels_load_where_no_cache_can_be_written():
    nowhere = os.environ | {"NUMBA_CACHE_LOCATOR_CLASSES": "UserProvidedCacheLocator", "NUMBA_CACHE_DIR": ""}
    code = "from rtbci.kernels.ingest import ingest; assert ingest.signatures and not ingest.stats.cache_path"
    subprocess.run([sys.executable, "-c", code], env=nowhere, check=True)


def test_once_all_are_compiled_each_loads_from_the_cache_without_the_compiler():
    compile_all()
    names = [path.stem for path in (ROOT / "rtbci/kernels").glob("[a-z]*.py")]
    code = f"""
import sys
from rtbci.kernels import {", ".join(names)}
modules = [{", ".join(names)}]
print(sum(len(one.stats.cache_misses) for m in modules for one in vars(m).values() if hasattr(one, "signatures")))
print("numba.np.linalg" in sys.modules)
"""
    printed = subprocess.run([sys.executable, "-c", code], check=True, capture_output=True, text=True).stdout
    assert printed.split() == ["0", str(numba.version_info.short > _NEWEST_NUMBA_TRIED)]
