"""Keeps from the stages what only looks like EEG: samples that were made up, and channels that hold codes."""

import numpy as np

from rtbci.base.arrays import Floats
from rtbci.base.errors import Problems
from rtbci.streams.eeg.channels import ChannelMap
from rtbci.streams.eeg.value_roles import PatternWatch, ValuePattern

WINDOW_ROWS = 500


class SampleScreen:
    """Marks such values as missing. Once every channel has shown itself to be a signal it has no more to do, unless
    the device flags its lost samples."""

    def __init__(self, channel_map: ChannelMap, problems: Problems) -> None:
        self._map = channel_map
        self._problems = problems
        self._columns = np.array(channel_map.columns)
        self._watch = PatternWatch(len(self._columns))
        self._is_watching = True
        self._window: Floats = np.empty((0, 0))
        self._filled = 0
        self._hidden: list[int] = []  # columns of the stream
        self._named: set[int] = set()  # channels that a warning has named
        self._flag_is_trusted = False
        self.is_done = False

    def apply(self, rows: Floats) -> Floats:
        """`rows` themselves if nothing is wrong with them, or else a copy."""
        screened = self._without_codes(rows) if self._is_watching else rows
        if self._map.received_flag:
            column, received = self._map.received_flag
            if rows[:, column].tolist().count(received) == len(rows):
                self._flag_is_trusted = True
            else:
                screened = self._without_made_up(screened, rows[:, column], received)
        return screened

    def _without_made_up(self, rows: Floats, flags: Floats, received: int) -> Floats:
        """A flag counts once it has said that a sample was received, since a program may leave it unset."""
        is_trusted = np.logical_or.accumulate(flags == received) | self._flag_is_trusted
        self._flag_is_trusted = bool(is_trusted[-1])
        is_made_up = is_trusted & (flags != received) & (flags == flags.round())
        return np.where(is_made_up[:, None], np.nan, rows)

    def _without_codes(self, rows: Floats) -> Floats:
        """A verdict holds from the end of its window, however the samples were chunked."""
        if not self._window.size:
            self._window = np.empty((WINDOW_ROWS, rows.shape[1]))
        room = WINDOW_ROWS - self._filled
        head = rows[:room]
        self._window[self._filled : self._filled + len(head)] = head
        self._filled += len(head)
        if self._hidden:
            head = head.copy()
            head[:, self._hidden] = np.nan
        if self._filled == WINDOW_ROWS:
            self._judge()
        return head if len(rows) <= room else np.concatenate([head, self._without_codes(rows[room:])])

    def _judge(self) -> None:
        self._filled = 0
        window = self._window[:, self._columns]
        self._watch.add(window)
        patterns = {place: self._watch.patterns[place] for place in self._watch.watched.tolist()}
        odd = {place: one for place, one in patterns.items() if one.is_codes or one is ValuePattern.COUNTER}
        # EEG that settles after a jump can rise for seconds too, but not in whole numbers.
        hidden = [place for place, one in odd.items() if one.is_codes or not (window[:, place] % 1).any()]
        is_test_signal = len(hidden) == len(self._columns)
        if self._map.is_users_choice or is_test_signal:
            hidden = []
        self._hidden = self._columns[hidden].tolist()
        for place in sorted(odd.keys() - self._named):
            self._warn(place, odd[place], place in hidden)
        self._is_watching = bool(patterns)
        self.is_done = not self._is_watching and self._map.received_flag is None

    def _warn(self, place: int, pattern: ValuePattern, is_hidden: bool) -> None:
        self._named.add(place)
        message = f'the channel "{self._map.layout.labels[place]}" {pattern.value}, so it is no EEG'
        message += " and counts as missing. " if is_hidden else ". "
        message += "Leave it out with streams.eeg.channels."
        if pattern.is_codes:
            message += " If it holds markers, name it in markers.trigger_channel."
        self._problems.report("stream_header", message, each=True)
