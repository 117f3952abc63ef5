"""How every kernel is compiled: at import, for one signature, cached where a cache can be written.

This is the only module that relies on numba's private parts. Past the newest version tried, it uses none of them.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TypeVar, cast

import numba
from numba import njit

F = TypeVar("F", bound=Callable[..., Any])

NEWEST_NUMBA_TRIED = 0, 68
_INTERNALS_ARE_KNOWN = numba.version_info.short <= NEWEST_NUMBA_TRIED

_KERNEL_OPTIONS: dict[str, Any] = {"error_model": "numpy"}
_HELPER_OPTIONS: dict[str, Any] = {"error_model": "numpy"}
if _INTERNALS_ARE_KNOWN:
    # Without the runtime a kernel cannot allocate, and counts no references: that halves the time of a call.
    # Leaving out the wrappers that nothing calls shortens compilation.
    _KERNEL_OPTIONS |= {"_nrt": False, "no_cfunc_wrapper": True}
    _HELPER_OPTIONS |= _KERNEL_OPTIONS | {"no_cpython_wrapper": True}

_deferring = False
_deferred: dict[str, tuple[Any, str]] = {}  # each kernel that waits, and its signature, by "module.function"


def kernel(signature: str, nogil: bool = False) -> Callable[[F], F]:
    """Most keep the GIL: a call takes microseconds, and getting the GIL back from another thread takes hundreds."""

    def decorate(function: F) -> F:
        if numba.config.DISABLE_JIT:
            return function
        dispatcher = njit(nogil=nogil, **_KERNEL_OPTIONS)(function)
        with suppress(RuntimeError):  # no writable cache folder
            dispatcher.enable_caching()
        if _INTERNALS_ARE_KNOWN:
            _load_without_the_compiler(dispatcher._cache)
            # On a full disk the kernel is only compiled again next time.
            dispatcher._cache.save_overload = _unless_it_cannot_write(dispatcher._cache.save_overload)
        if _deferring:
            _deferred[f"{function.__module__.rpartition('.')[2]}.{function.__name__}"] = dispatcher, signature
        else:
            dispatcher.compile(signature)
            dispatcher.disable_compile()  # another kind of array must be an error, and never a pause in mid-session
        return cast(F, dispatcher)

    return decorate


def helper(function: F) -> F:
    """A part of a kernel. Keep it in the kernel's file: the cache does not see changes elsewhere."""
    return cast(F, njit(**_HELPER_OPTIONS)(function))


def summing(function: F) -> F:
    """A helper whose sums may be taken in any fixed order, which lets them vectorise. NaN keeps its meaning."""
    return cast(F, njit(fastmath={"reassoc", "contract"}, **_HELPER_OPTIONS)(function))


@contextmanager
def deferring() -> Iterator[None]:
    """Kernels imported in here wait for `compile_deferred`. One that is called before that compiles on the spot."""
    global _deferring
    _deferring = True
    try:
        yield
    finally:
        _deferring = False


def deferred_names() -> list[str]:
    """The kernels that still wait, each as "module.function"."""
    return list(_deferred)


def compile_deferred(name: str) -> None:
    """Compile this kernel, or load it if it is in the cache by now. Does nothing if it does not wait."""
    if name in _deferred:
        dispatcher, signature = _deferred.pop(name)
        dispatcher.compile(signature)  # and stays open: another thread may have called it, and be waiting to compile


def _unless_it_cannot_write(save: Callable[..., None]) -> Callable[..., None]:
    def try_to_save(*arguments: Any) -> None:
        with suppress(OSError):
            save(*arguments)

    return try_to_save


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
