"""Files and folders that only their owner can open: by mode on Linux and macOS, and by access list on Windows."""

import os
import stat
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO

if sys.platform == "win32":
    _SYSTEM = "S-1-5-18"
    # Like root elsewhere, the system and its administrators can read anything. The last two stand for the owner.
    _NOT_OTHERS = _SYSTEM, "S-1-5-32-544", "S-1-3-0", "S-1-3-4"

    def _own_sid() -> str:
        import win32api
        import win32security

        token = win32security.OpenProcessToken(win32api.GetCurrentProcess(), win32security.TOKEN_QUERY)
        sid, _ = win32security.GetTokenInformation(token, win32security.TokenUser)
        return str(win32security.ConvertSidToStringSid(sid))

    def _call(name: str, *arguments: object) -> Any:
        """A function of `win32security`, whose errors are no `OSError`."""
        import win32security

        try:
            return getattr(win32security, name)(*arguments)
        except win32security.error as error:
            raise OSError(None, error.strerror, None, error.winerror) from None

    def make_private(path: Path) -> None:
        import win32security

        inherited = "OICI" if path.is_dir() else ""
        rules = "".join(f"(A;{inherited};FA;;;{sid})" for sid in (_own_sid(), _SYSTEM))
        descriptor = _call("ConvertStringSecurityDescriptorToSecurityDescriptor", f"D:P{rules}", 1)
        parts = win32security.DACL_SECURITY_INFORMATION | win32security.PROTECTED_DACL_SECURITY_INFORMATION
        access_list = descriptor.GetSecurityDescriptorDacl()
        _call("SetNamedSecurityInfo", str(path), win32security.SE_FILE_OBJECT, parts, None, None, access_list, None)

    def is_private(path: Path) -> bool:
        import win32security

        descriptor = _call("GetFileSecurity", str(path), win32security.DACL_SECURITY_INFORMATION)
        if (access_list := descriptor.GetSecurityDescriptorDacl()) is None:
            return False  # as on FAT, where everyone may do anything
        rules = [access_list.GetAce(place) for place in range(access_list.GetAceCount())]
        allowed = [rule[-1] for rule in rules if rule[0][0] == win32security.ACCESS_ALLOWED_ACE_TYPE]
        return {win32security.ConvertSidToStringSid(sid) for sid in allowed} <= {_own_sid(), *_NOT_OTHERS}

else:
    _OTHERS = stat.S_IRWXG | stat.S_IRWXO

    def make_private(path: Path) -> None:
        path.chmod(stat.S_IMODE(path.stat().st_mode) & ~_OTHERS)

    def is_private(path: Path) -> bool:
        return not path.stat().st_mode & _OTHERS


def create_private(path: Path, buffering: int = -1) -> BinaryIO:
    """A new file to write. Raises `FileExistsError` if there is one."""
    file = open(path, "xb", buffering, opener=lambda name, flags: os.open(name, flags, 0o600))  # noqa: SIM115
    with suppress(OSError):  # some disks have no permissions
        make_private(path)
    return file


def make_private_folder(path: Path) -> None:
    """Make the folder, and any that are missing above it. One that is there stays as it is."""
    for folder in reversed([path, *path.parents]):
        if not folder.is_dir():
            folder.mkdir(0o700, exist_ok=True)
            with suppress(OSError):
                make_private(folder)
