"""Opens a board, sends its samples and markers over LSL, and opens it again when it falls silent."""

import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from rtbci.amplifier.library import PLAYBACK, board_ids, brainflow, descriptions
from rtbci.amplifier.playback import marker_column
from rtbci.amplifier.settings import BoardSettings
from rtbci.amplifier.streams import marker_stream, streams_of
from rtbci.base.arrays import Floats
from rtbci.base.errors import InputError, log
from rtbci.lsl.outlet import Outlet
from rtbci.lsl.replay import LINGER_S, wait_for_consumers
from rtbci.lsl.unix_time import UnixShift
from rtbci.streams.info import StreamInfo

POLL_S = 0.002  # BrainFlow has no call that waits for samples
FIRST_SAMPLES_S = 15.0  # a wireless board may take several seconds to begin
SILENT_S = 5.0  # a USB dongle's lumps come half a second apart
RETRY_S = 2.0
BUFFER_S = 30
LONGEST_RELEASE_S = 3.0  # to wait at the program's end, since BrainFlow's search for a board cannot be interrupted

_CURES = {
    "UNABLE_TO_OPEN_PORT_ERROR": "Plug it in, check the port's name and your right to use it, and close any other "
    "program that has it open.",
    "INVALID_ARGUMENTS_ERROR": 'Check its settings against BrainFlow\'s page "Supported Boards".',
    "UNSUPPORTED_BOARD_ERROR": "BrainFlow does not support it on this system.",
    "ANOTHER_BOARD_IS_CREATED_ERROR": "It is open already. Wait a few seconds, and try again.",
}
_USUAL_CURE = "Switch it on, bring it near, and close any other program that uses it."


class Bridge:
    def __init__(self, settings: BoardSettings) -> None:
        """Raises `InputError` for settings that cannot work. The board is not opened before `run`."""
        self.settings = settings = settings.checked()
        self._title = f"{settings.board} ({settings.place})" if settings.place else settings.board
        self._descriptions = descriptions(settings.described_board)
        self._played_markers: dict[int, Floats] = {}  # by preset
        if settings.board == PLAYBACK:
            self._read_played_files()
        rates_hz = {preset: one["sampling_rate"] for preset, one in self._descriptions.items()}
        presets = [stream.preset for stream in streams_of(settings, rates_hz)]
        self._counts = dict.fromkeys(presets, 0)  # of the samples taken from each
        self._unix_shift = UnixShift()

    def _read_played_files(self) -> None:
        board = self.settings.described_board
        paths = {0: self.settings.file} | ({1: self.settings.motion_file} if self.settings.motion_file else {})
        if not paths.keys() <= self._descriptions.keys():
            raise InputError(f"{board} has all its sensors in one file. Leave the motion file out.")
        self._descriptions = {preset: self._descriptions[preset] for preset in paths}
        for preset, path in paths.items():
            self._played_markers[preset] = marker_column(Path(path), board, self._descriptions[preset])

    def run(self, stop: threading.Event, began: Callable[[list[StreamInfo]], None]) -> None:
        """Stream until `stop`, or a played file's end. `began` gets the headers once the streams can be found.

        Raises `InputError` if the board cannot be opened or sends nothing. After its first samples it is waited for.
        """
        with ExitStack() as outlets:
            with self._session() as board:
                rates_hz = {preset: board.get_board_sampling_rate(preset) for preset in self._counts}  # as commanded
                streams = streams_of(self.settings, rates_hz)
                self._outlets = [(one, outlets.enter_context(closing(Outlet(one.info)))) for one in streams]
                self._markers = outlets.enter_context(closing(Outlet(marker_stream(self.settings))))
                every_outlet = [*(outlet for _, outlet in self._outlets), self._markers]
                began([outlet.info for outlet in every_outlet])
                if self._played_markers and not self.settings.loop:
                    log.info("waiting for a program to connect, such as `rtbci run`")
                    wait_for_consumers(every_outlet, stop)
                self._stream(board, stop)
            if self._has_played_all():
                stop.wait(LINGER_S)
            elif any(self._counts.values()):
                self._keep_reopening(stop)
            elif not stop.is_set():
                raise InputError(f"{self._title} opened, but sends no samples. {_USUAL_CURE}")

    def _keep_reopening(self, stop: threading.Event) -> None:
        """The outlets stay meanwhile, so their readers need only wait."""
        reported_count = 0
        while not stop.is_set():
            if (count := sum(self._counts.values())) > reported_count:
                log.warning("%s has fallen silent. Check its plug and battery; it is tried again.", self._title)
                reported_count = count
            if not stop.wait(RETRY_S):
                with suppress(InputError), self._session() as board:
                    self._stream(board, stop)

    @contextmanager
    def _session(self) -> Iterator[Any]:
        library = brainflow()
        board = library.BoardShim(board_ids()[self.settings.board], self.settings.for_brainflow())
        try:
            board.prepare_session()
            for command in (*self.settings.commands, *(["loopback_true"] if self.settings.loop else [])):
                try:
                    board.config_board(command)
                except library.BrainFlowError:
                    raise InputError(f'{self._title} refuses the command "{command}". Check its manual.') from None
            yield board
        except library.BrainFlowError as error:
            code = library.BrainFlowExitCodes(error.exit_code).name
            cure = _CURES.get(code, _USUAL_CURE)
            raise InputError(f"{self._title} cannot be opened: BrainFlow says {code}. {cure}") from None
        finally:
            with suppress(library.BrainFlowError):  # one that was never opened, or has been unplugged
                board.release_session()

    def _stream(self, board: Any, stop: threading.Event) -> None:
        """Until `stop`, silence or a file's end."""
        board.start_stream(BUFFER_S * int(max(stream.info.rate_hz or 1 for stream, _ in self._outlets)))
        main_preset = min(self._counts)
        is_back = any(self._counts.values())
        deadline_s = time.monotonic() + FIRST_SAMPLES_S
        while not (stop.is_set() or self._has_played_all()):
            now_s = time.monotonic()  # before the look, so that a pause of this thread is not taken for silence
            waiting = [preset for preset in self._counts if board.get_board_data_count(preset)]
            for preset in waiting:
                self._send(preset, board.get_board_data(preset=preset))
            if main_preset in waiting:
                deadline_s = math.inf if self._played_markers else now_s + SILENT_S  # a file may have gaps
                if is_back:
                    log.info("%s is back", self._title)
                    is_back = False
            elif now_s > deadline_s:
                return
            time.sleep(POLL_S)  # on Windows, `stop.wait` ticks every 16 ms

    def _send(self, preset: int, samples: Floats) -> None:
        """`samples` are BrainFlow's: a row for each channel, with stamps in Unix time."""
        description = self._descriptions[preset]
        stamps = samples[description["timestamp_channel"]] + self._unix_shift.measure()
        codes = samples[description["marker_channel"]]
        if preset in self._played_markers:
            codes = self._played_markers[preset].take(self._counts[preset] + np.arange(len(stamps)), mode="wrap")
        for place in np.flatnonzero(np.isfinite(codes) & (codes != 0)):
            self._markers.push_text(f"{codes[place]:.15g}", stamps[place])
        for stream, outlet in self._outlets:
            if stream.preset == preset:
                outlet.push(samples[stream.rows].T, stamps)
        self._counts[preset] += len(stamps)

    def _has_played_all(self) -> bool:
        if not self._played_markers or self.settings.loop:
            return False
        return all(count >= len(self._played_markers[preset]) for preset, count in self._counts.items())
