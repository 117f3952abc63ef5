"""Loading liblsl, and its settings. It reads them once, at first use."""

import os
import re
import secrets
from contextlib import suppress
from pathlib import Path

from rtbci.base.errors import InputError

try:
    import pylsl
except (RuntimeError, OSError, AttributeError):  # the last, if its liblsl is too old to have what pylsl calls
    raise InputError(
        "pylsl has no liblsl that works on this system. Install a recent liblsl, and set PYLSL_LIB to its path."
    ) from None

from rtbci.lsl.direct import local_clock, number_pull

__all__ = ["confine", "local_clock", "number_pull", "pylsl", "quieten"]

_QUIET = "[log]\nlevel = -3\n"
_LOCAL = """\
IPv6 = disable
[multicast]
ResolveScope = machine
MachineAddresses = {127.0.0.1}
ListenAddress = 127.0.0.1
Interfaces = {127.0.0.1}
[lab]
KnownPeers = {127.0.0.1}
"""


def confine(folder: Path, ports: int = 32, first_port: int = 16572) -> None:
    """Keep discovery on this machine and apart from its other streams, for this process and its children.

    Each outlet and each search takes one of the `ports`; past them, streams are not found.
    """
    port_range = f"[ports]\nBasePort = {first_port}\nPortRange = {ports}\n"
    settings = f"{port_range}{_LOCAL}SessionID = rtbci-{secrets.token_hex(4)}\n{_QUIET}"
    path = folder.resolve() / "lsl_local.cfg"
    path.write_text(settings, encoding="ascii")
    os.environ["LSLAPICFG"] = str(path)
    _use_settings(settings)


def quieten() -> None:
    """Silence liblsl's own log, which calls every stream's end an error. The user's other settings are kept."""
    places = [Path("lsl_api.cfg"), Path.home() / "lsl_api/lsl_api.cfg", Path("/etc/lsl_api/lsl_api.cfg")]
    if named := os.environ.get("LSLAPICFG"):
        if not Path(named).is_file():  # liblsl would fall back to multicast without a word
            raise InputError(f'LSLAPICFG names "{named}", which is not a file. Correct it, or unset it.')
        places = [Path(named)]
    with suppress(OSError, UnicodeDecodeError):  # a file that cannot be read here is left to liblsl
        own = next((place.read_text(encoding="utf-8") for place in places if place.exists()), "")
        _use_settings(without_log(own))


def without_log(settings: str) -> str:
    """`settings` with liblsl's log turned off, unless they ask for a log file or for more than warnings."""
    if re.search(r"^\s*(file\s*=|level\s*=\s*\d)", settings, re.MULTILINE):
        return settings
    others = re.sub(r"^\s*level\s*=.*$", "", settings, flags=re.MULTILINE)
    return f"{others}\n{_QUIET}"


def _use_settings(settings: str) -> None:
    with suppress(NotImplementedError):  # before 1.17.7, liblsl takes settings only from a file
        pylsl.set_config_content(settings)
