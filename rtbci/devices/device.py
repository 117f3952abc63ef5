"""What a row of the table of devices can say."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class StreamSignature:
    """How a device's LSL stream is recognised, live or in an XDF file. Letter case does not matter."""

    name_pattern: str
    type: str = "EEG"
    channel_counts: tuple[int, ...] = ()  # empty: any

    def fits(self, name: str, stream_type: str, channel_count: int) -> bool:
        has_count = not self.channel_counts or channel_count in self.channel_counts
        has_name = re.fullmatch(self.name_pattern, name, re.IGNORECASE) is not None
        return has_name and has_count and stream_type.casefold() == self.type.casefold()


@dataclass(frozen=True)
class ColumnLayout:
    """The columns of an exported table that has no headings, counted from 0."""

    width: int
    eeg: range
    time: int | None = None  # holds Unix time, by which the layout is recognised
    marker: int | None = None
    trigger: int | None = None  # the amplifier's own input, beside the program's markers
    counter: int | None = 0  # recognises a layout that has no time
    label_pattern: str = ""  # takes a column's number, and names it
    title: str = ""  # must stand above the rows


@dataclass(frozen=True)
class TickCounter:
    """A column that gives the time in a clock's ticks."""

    heading: str
    ticks_s: tuple[float, ...]  # the one that best fits the rate is taken
    wraps_at: int


@dataclass(frozen=True)
class Device:
    """A device as one program presents it. Headings and labels are in lower case; a `_pattern` matches a whole one."""

    name: str  # as shown to users
    source: str  # where the row was read
    unchecked: str = ""  # whatever in the row that source does not bear out
    advice: str = ""  # for the manual

    stream: StreamSignature | None = None
    columns: ColumnLayout | None = None
    labels: tuple[str, ...] = ()  # of its first channels, where the cap allows no others
    other_labels: tuple[str, ...] = ()  # of the channels after those, which are not EEG
    usual_labels: tuple[str, ...] = ()  # only suggested, since the wiring is the user's
    unit: str = "microvolts"  # of its EEG, where it states none
    rate_hz: float | None = None  # of a table that states none
    motion: Mapping[str, object] = field(default_factory=dict)  # defaults for `[streams.motion]`
    example: str = ""  # the name of its config in examples/amplifiers
    example_tables: Mapping[str, Mapping[str, object]] = field(default_factory=dict)  # what that adds to this row

    # Quirks. Each is looked for in any stream or file, since the label or heading itself shows the device.
    not_eeg_pattern: str = ""  # labels of its bookkeeping
    received_flags: Mapping[str, int] = field(default_factory=dict)  # a label, and its value unless a sample was lost
    bank_letters: str = ""  # labels such as C7 are a bank's letter and a number, and no place on the head
    label_prefix: str = ""  # put before each electrode's name in its exports
    summed_triggers: tuple[str, ...] = ()  # trigger channels whose bits also come as channels of their own
    pause_bits: Mapping[str, int] = field(default_factory=dict)  # a label, and the bit that rises after a pause
    states: tuple[str, ...] = ()  # channels that describe the experiment
    stimulus_states: tuple[str, ...] = ()  # those that are not 0 while a stimulus is shown

    # Quirks of tables.
    title_labels_pattern: str = ""  # finds, above the rows, the headings with spaces between them
    tick_counter: TickCounter | None = None
    rate_heading_pattern: str = ""  # of a time column; its group is the rate
    event_codes_pattern: str = ""  # of a column in which several codes may share a cell, with colons between them
    event_times_pattern: str = ""  # of a column with those codes' own times
    about_events_pattern: str = ""  # of further columns that describe events, and are no markers
    labels_file: tuple[str, str] | None = None  # a file's ending, and what finds a channel's number and label in it
    events_file: tuple[str, str] | None = None  # a pattern for the table's name, and the file of events beside it
