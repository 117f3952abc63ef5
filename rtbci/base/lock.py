"""One writing process for a folder or a model. The system holds the lock, so a crash releases it."""

import os
import sys
import threading
import weakref
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from rtbci.base.errors import InputError


@dataclass
class _OpenLock:
    descriptor: int
    holders: int = 0


_open_locks: dict[Path, _OpenLock] = {}
_changing = threading.RLock()  # the garbage collector may release one lock while another is being taken


class WriterLock:
    """Keeps other processes out. Within one process, any number may hold it."""

    def __init__(self, guarded: Path, is_folder: bool = False) -> None:
        self._name = f'the folder "{guarded}"' if is_folder else f'"{guarded}"'
        real = guarded.resolve()
        self._path = real / ".rtbci.lock" if is_folder else real.with_name(f".{real.name[:100]}.lock")
        self._release: weakref.finalize[[Path], WriterLock] | None = None

    def hold(self) -> Self:
        """Raises `InputError` if another process has it. Where the disk allows no lock, the next call tries again."""
        with _changing, suppress(OSError):
            if self._release is None:
                if self._path not in _open_locks:
                    _open_locks[self._path] = _OpenLock(self._lock_file())
                _open_locks[self._path].holders += 1
                self._release = weakref.finalize(self, _let_go, self._path)
        return self

    def release(self) -> None:
        if release := self._release:
            self._release = None
            release()

    def __enter__(self) -> Self:
        return self.hold()

    def __exit__(self, *_: object) -> None:
        self.release()

    def _lock_file(self) -> int:
        from filelock import lock_descriptor

        while True:
            # Over NFS a lock needs a file that is open for writing. In a folder that is read-only it cannot be.
            is_read_only = self._path.exists() and not os.access(self._path, os.W_OK)
            descriptor = os.open(self._path, os.O_RDONLY if is_read_only else os.O_RDWR | os.O_CREAT, 0o600)
            try:
                if not lock_descriptor(descriptor, blocking=False):
                    raise InputError(f"{self._name} is in use by another rtbci. End that one, or choose another.")
                with suppress(FileNotFoundError):  # its last holder may have removed it meanwhile
                    if os.path.samestat(os.fstat(descriptor), self._path.stat()):
                        return descriptor
            except BaseException:
                os.close(descriptor)
                raise
            os.close(descriptor)


def _let_go(path: Path) -> None:
    """The file goes too. Windows removes none that is open; elsewhere it must go while it is still locked."""
    with _changing:
        lock = _open_locks[path]
        lock.holders -= 1
        if lock.holders:
            return
        del _open_locks[path]
        if sys.platform == "win32":
            os.close(lock.descriptor)
        with suppress(OSError):
            path.unlink()
        if sys.platform != "win32":
            os.close(lock.descriptor)
