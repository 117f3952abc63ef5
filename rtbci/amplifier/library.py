"""Loading BrainFlow, and the names and descriptions of its boards. Nothing here looks for a device."""

import importlib.resources
import re
import sys
from functools import cache
from typing import Any

from rtbci.base.errors import InputError, suggest

Description = dict[str, Any]  # BrainFlow's: the rate, and which rows hold what

PLAYBACK = "playback_file"
STREAMING = "streaming"


@cache
def brainflow() -> Any:
    """Its module `board_shim`, with its log turned off."""
    try:
        from brainflow import board_shim
    except ImportError:
        raise InputError('BrainFlow is not installed. In the clone of rtbci, run: pip install ".[brainflow]"') from None
    if sys.version_info < (3, 12):
        # BrainFlow asks for a module's files, which 3.11 cannot give, and then for pkg_resources, which is gone.
        board_shim.files = lambda _: importlib.resources.files("brainflow")
    try:
        board_shim.BoardShim.disable_board_logger()
    except OSError as error:
        raise InputError(f"BrainFlow's library does not load here ({error}). Build it from its source.") from None
    return board_shim


def _plain(name: str) -> str:
    return re.sub(r"[\s-]+", "_", name.strip().casefold()).replace("_board", "")


@cache
def board_ids() -> dict[str, int]:
    """By name in lower case, without "_board"."""
    boards = {_plain(board.name): board.value for board in brainflow().BoardIds if board.name != "NO_BOARD"}
    return dict(sorted(boards.items()))


def board_named(name: str) -> str:
    """The key in `board_ids` for a name as a user may write it."""
    plain = PLAYBACK if _plain(name) == "playback" else _plain(name)
    if plain not in board_ids():
        nearest = suggest(plain, board_ids())
        raise InputError(f'BrainFlow has no board "{name}". {nearest} `rtbci amplifier --list` shows them all.')
    return plain


@cache
def descriptions(board: str) -> dict[int, Description]:
    """By preset, which is BrainFlow's word for a group of sensors with a rate of its own. The main one is 0."""
    if board in (PLAYBACK, STREAMING):  # they have their master board's
        return {}
    shim = brainflow().BoardShim
    board_id = board_ids()[board]
    return {preset: shim.get_board_descr(board_id, preset) for preset in sorted(shim.get_board_presets(board_id))}
