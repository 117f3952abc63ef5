"""What BrainFlow's own descriptions of its boards leave out: how each is reached, and its units.

Read in BrainFlow's "Supported Boards" page and in its drivers. A unit that was not found there is left empty, so that
the service asks for it. A board that no row fits is streamed all the same, with its EEG in microvolts.
"""

import re
from dataclasses import dataclass


@dataclass(frozen=True)
class BoardFamily:
    name_pattern: str  # matches a board's name in lower case, without "_board"
    needs: tuple[str, ...] = ()  # the settings without which BrainFlow cannot open it
    unit: str = "microvolts"  # of its EEG and other electrodes
    accelerometer_unit: str = ""
    gyroscope_unit: str = ""
    other_label: str = ""  # of the first row that BrainFlow calls "other", where that belongs with the EEG


_SERIAL = ("serial_port",)

# The first row that fits is taken.
_FAMILIES = (
    BoardFamily("playback_file", needs=("file", "master_board")),
    BoardFamily("streaming", needs=("ip_address", "ip_port", "master_board")),
    BoardFamily("synthetic", accelerometer_unit="g", gyroscope_unit="deg/s"),  # its values are made up
    BoardFamily("cyton|cyton_daisy|ganglion", needs=_SERIAL, accelerometer_unit="g"),
    BoardFamily("(cyton|cyton_daisy|ganglion)_wifi", needs=("ip_port",), accelerometer_unit="g"),
    BoardFamily("ganglion_native", accelerometer_unit="g"),
    BoardFamily("muse_.*_bled", needs=_SERIAL, accelerometer_unit="g", gyroscope_unit="deg/s"),
    BoardFamily("muse_.*", accelerometer_unit="g", gyroscope_unit="deg/s"),
    BoardFamily("unicorn", accelerometer_unit="g", gyroscope_unit="deg/s", other_label="Validation Indicator"),
    BoardFamily("explore_.*", accelerometer_unit="mg", gyroscope_unit="mdps"),
    BoardFamily("ant_neuro_.*", unit="volts", other_label="Trigger"),
    BoardFamily("gforce_.*|shimmer3", unit=""),  # gForce sends its converter's counts
    BoardFamily("brainbit_bled|freeeeg.*|neuropawn_knight.*", needs=_SERIAL),
)


def family_of(board_name: str) -> BoardFamily:
    return next((one for one in _FAMILIES if re.fullmatch(one.name_pattern, board_name)), BoardFamily(board_name))
