"""How every kernel is compiled: at import, for one signature, cached where a cache can be written."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
from numba import njit

F = TypeVar("F", bound=Callable[..., Any])

# Without the runtime (_nrt) a kernel cannot allocate, and pays for no reference counts.
_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_NEWEST_NUMBA_TRIED = 0, 68  # later ones load the usual, slower way


def kernel(signature: str, nogil: bool = False) -> Callable[[F], F]:
    """Most keep the GIL: a call takes microseconds, and getting the GIL back from another thread takes hundreds."""

    def compile_now(function: F) -> F:
        if numba.config.DISABLE_JIT:
            return function
        dispatcher = njit(nogil=nogil, **_OPTIONS)(function)
        with suppress(RuntimeError):  # no writable cache folder
            dispatcher.enable_caching()
        if numba.version_info.short <= _NEWEST_NUMBA_TRIED:
            _load_without_the_compiler(dispatcher._cache)
        dispatcher.compile(signature)
        dispatcher.disable_compile()
        return cast(F, dispatcher)

    return compile_now


def _load_without_the_compiler(cache: Any) -> None:
    """numba imports its whole compiler, and much of scipy, before it reads its cache. These kernels need none of it."""
    load = cache.load_overload

    def load_alone(signature: str, context: Any) -> Any:
        context.refresh = lambda: None
        try:
            return load(signature, context)
        finally:
            del context.refresh

    cache.load_overload = load_alone


def helper(function: F) -> F:
    """A part of a kernel. Keep it in the kernel's file: the cache does not see changes elsewhere."""
    return cast(F, njit(no_cpython_wrapper=True, **_OPTIONS)(function))


def summing(function: F) -> F:
    """A helper whose sums may be taken in any fixed order, which lets them vectorise. NaN keeps its meaning."""
    return cast(F, njit(no_cpython_wrapper=True, fastmath={"reassoc", "contract"}, **_OPTIONS)(function))
