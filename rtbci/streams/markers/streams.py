"""Reads a stream of markers: a list of events, or a line of levels. Its stamps and values tell which, not its rate."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from rtbci.base.errors import Problems
from rtbci.streams.eeg.channels import find_columns, labels_of
from rtbci.streams.info import StreamInfo
from rtbci.streams.markers import accounts
from rtbci.streams.markers.parse import MarkerParser, MarkerSettings
from rtbci.streams.markers.triggers import Code, TriggerLine, marker_text
from rtbci.streams.selectors import MarkerSelector

ZEROS_OF_A_LINE = 3  # so many in a row show that a stream sends every sample, not only its codes
SLOWEST_LINE_S = 0.11  # from sample to sample
HELD_WITHIN_S = 0.025  # no two stimuli come so quickly, so the same value again is the same event


class MarkerStream:
    def __init__(
        self,
        info: StreamInfo,
        selector: MarkerSelector,
        settings: MarkerSettings | None = None,
        problems: Problems | None = None,
    ) -> None:
        info.check_limits()
        settings = settings or MarkerSettings()
        problems = problems or Problems()
        self._column = find_columns([selector.channel], labels_of(info), "streams.markers.channel", "its channels")[0]
        self._offset_s = selector.offset_s
        self._stated_rate_hz = info.rate_hz or 0.0
        self._levels = selector.levels
        self._is_text = info.format == "string"
        self._parser = MarkerParser(settings, problems)
        self._zero_is_a_code = self._parser.knows(0)
        labels = [channel.label for channel in info.channels]
        may_be_one_hot = len(labels) > 1 and all(labels) and "channel" not in selector.model_fields_set
        self._one_hot_labels = labels if may_be_one_hot and not self._is_text else None
        self._holds_annotations = "annotation" in info.type.casefold()
        self._last: float | str | None = None
        self._last_s = -math.inf
        self._is_line = False
        self._zeros: list[Code] = []  # in a row; they wait until it is clear whether they are a line at rest
        if "trigger_mask" not in settings.model_fields_set:  # unlike a Status channel, it has no bits of other use
            settings = settings.model_copy(update={"trigger_mask": -1})
        self.line = TriggerLine(f'stream "{info.name}"', self._stated_rate_hz, settings, problems)

    def read(self, rows: Sequence[Sequence[Any]], stamps: Iterable[float]) -> Iterator[Code]:
        for row, stamp in zip(rows, stamps, strict=True):
            t = float(stamp) + self._offset_s
            if self._is_text:
                yield row[self._column], t
            else:
                yield from self._read_value(self._named_by(row) or row[self._column], t)

    def finish(self) -> list[Code]:
        return self._take_zeros() + self.line.finish()

    def _named_by(self, row: Sequence[float]) -> str | None:
        """Where each channel stands for one kind of event, and only one is not 0: that channel's label."""
        if self._one_hot_labels is None:
            return None
        hot = [column for column, value in enumerate(row) if value != 0]
        if len(hot) > 1 and not self._holds_annotations:
            self._one_hot_labels = None
        if len(hot) != 1 or self._one_hot_labels is None:
            return None
        label, first = self._one_hot_labels[hot[0]], row[0]
        first_is_a_code = (first > 0 and float(first).is_integer()) or self._parser.knows(marker_text(first))
        return label if self._holds_annotations or self._parser.knows(label) or not first_is_a_code else None

    def _read_value(self, value: float | str, t: float) -> list[Code]:
        repeats, step_s = value == self._last, t - self._last_s
        self._last, self._last_s = value, t
        if self._levels is False:
            return [(marker_text(value), t)]
        is_level = not isinstance(value, str)
        if is_level and (self._levels or (self._is_line and (step_s <= SLOWEST_LINE_S or repeats or value == 0))):
            return self.line.read([float(value)], [t])
        # A code after a silence shows a list of events, whatever came before it.
        found = self.line.finish() if self._is_line else []
        self._is_line = False
        if value == 0 and not self._zero_is_a_code:
            found += self._take_zeros() if step_s > SLOWEST_LINE_S else []
            self._add_zero(t)
        elif repeats and (step_s < HELD_WITHIN_S or self._levels):
            self.line.account.drop_unread(accounts.HELD, marker_text(value))
        else:
            found += *self._take_zeros(), (marker_text(value), t)
        return found

    def _add_zero(self, t: float) -> None:
        self._zeros.append(("0", t))
        if len(self._zeros) == ZEROS_OF_A_LINE:
            times = [zero_s for _, zero_s in self._take_zeros()]
            self._is_line = True
            if times[-1] > times[0]:  # stamps may come in bunches, so they can only lower the stated rate
                self.line.set_rate(min(self._stated_rate_hz, (len(times) - 1) / (times[-1] - times[0])))
            self.line.read([0.0] * len(times), times)

    def _take_zeros(self) -> list[Code]:
        zeros, self._zeros = self._zeros, []
        return zeros
