"""How every kernel is compiled: at import, for one signature, cached where a cache can be written."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import njit

F = TypeVar("F", bound=Callable[..., Any])

# Without the runtime (_nrt) a kernel cannot allocate, and pays for no reference counts.
# It keeps the GIL: a call takes microseconds, and getting the GIL back from another thread takes hundreds.
_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def kernel(signature: str) -> Callable[[F], F]:
    def compile_now(function: F) -> F:
        try:
            return cast(F, njit(signature, cache=True, **_OPTIONS)(function))
        except RuntimeError:  # no writable cache folder
            return cast(F, njit(signature, **_OPTIONS)(function))

    return compile_now


def helper(function: F) -> F:
    """A part of a kernel. Keep it in the kernel's file: the cache does not see changes elsewhere."""
    return cast(F, njit(no_cpython_wrapper=True, **_OPTIONS)(function))
