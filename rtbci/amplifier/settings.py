"""Which board to open, and how to reach it: what the command's options and the page's form both give."""

import re
from pathlib import Path
from typing import Any

from pydantic import Field

from rtbci.amplifier.library import PLAYBACK, STREAMING, board_ids, board_named, brainflow, descriptions
from rtbci.base.errors import InputError
from rtbci.base.settings import Settings
from rtbci.devices.brainflow_boards import family_of

# Those that BrainFlow takes as they are, under the same names.
_PASSED_ON = ("serial_port", "mac_address", "ip_address", "ip_port", "serial_number", "other_info", "timeout")
_NEEDED = {
    "serial_port": "the serial port of its dongle or cable, such as COM3 or /dev/ttyUSB0",
    "ip_address": "an IP address",
    "ip_port": "the number of a network port",
    "file": "the file to play",
    "master_board": "the name of the board that the samples are from",
}


class BoardSettings(Settings):
    board: str
    serial_port: str = ""
    mac_address: str = ""
    ip_address: str = ""
    ip_port: int = Field(0, ge=0, le=65535)
    serial_number: str = ""
    other_info: str = ""
    timeout: int = Field(0, ge=0, le=600)  # seconds; 0 is BrainFlow's default
    file: str = ""
    motion_file: str = ""
    master_board: str = ""
    loop: bool = False
    commands: tuple[str, ...] = ()
    labels: str = ""
    name: str = ""

    def checked(self) -> "BoardSettings":
        """With the boards' names as `board_ids` has them, and whole paths. Raises `InputError` for what is missing."""
        board = board_named(self.board)
        for key in family_of(board).needs:
            if not getattr(self, key):
                raise InputError(f"{board} needs {_NEEDED[key]}. Give it as --{key.replace('_', '-')}.")
        if board != PLAYBACK and (self.file or self.motion_file or self.loop):
            raise InputError(f"{board} plays no file. Leave the file out, or take the board {PLAYBACK}.")
        master_board = self.master_board and board_named(self.master_board)
        if master_board and (board not in (PLAYBACK, STREAMING) or not descriptions(master_board)):
            raise InputError(f"only {PLAYBACK} and {STREAMING} have a master board, which is any board but those two.")
        paths = {key: str(Path(path).expanduser()) for key in ("file", "motion_file") if (path := getattr(self, key))}
        return self.model_copy(update={"board": board, "master_board": master_board, **paths})

    @property
    def described_board(self) -> str:
        """The board whose rows arrive."""
        return self.master_board or self.board

    @property
    def stream_name(self) -> str:
        return self.name or f"brainflow-{self.described_board}"

    @property
    def place(self) -> str:
        """Whatever tells it from another board of its kind."""
        return self.serial_number or self.mac_address or self.serial_port or self.ip_address or Path(self.file).name

    def own_labels(self) -> list[str]:
        return re.findall(r"[^\s,;]+", self.labels)

    def for_brainflow(self) -> Any:
        parameters = brainflow().BrainFlowInputParams()
        for key in _PASSED_ON:
            setattr(parameters, key, getattr(self, key))
        parameters.file = self.file
        parameters.file_aux = self.motion_file
        if self.master_board:
            parameters.master_board = board_ids()[self.master_board]
        return parameters
