"""Where an electrode of the 10-20 system lies on a drawing of the head, from its label alone."""

import math
import re
from collections.abc import Sequence

from rtbci.devices.table import DEVICES

# Each row's place on the midline (1 is Fpz, -1 is Oz), and how far round from the nose it ends, in degrees.
_ROWS = {"af": (0.75, 36), "f": (0.5, 54), "fc": (0.25, 72), "c": (0.0, 90), "cp": (-0.25, 108), "p": (-0.5, 126)}
_ROWS |= {"po": (-0.75, 144), "ft": _ROWS["fc"], "t": _ROWS["c"], "tp": _ROWS["cp"]}
_RIM = {"fpz": 0, "fp1": -18, "fp2": 18, "oz": 180, "o1": -162, "o2": 162}
_OLD_NAMES = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"}
_STEPS_TO_RIM = 4  # numbers 7 and 8
_IN_BANK = re.compile(rf"([{''.join(device.bank_letters for device in DEVICES)}])(\d+)")
_LETTERS_OF_PLACES = "acef"  # ears, two rows of the 10-20 system, and the eyes in sleep studies
_LARGEST_NUMBER_OF_A_PLACE = 12


def scalp_positions(labels: Sequence[str]) -> list[tuple[float, float] | None]:
    """The places of a cap's channels. Beside C1 to C32, or among banks alone, C3 is a number in a bank and no place."""
    in_bank = [_IN_BANK.fullmatch(_bare_name(label)) for label in labels]
    banks = {one[1] for one in in_bank if one and int(one[2]) > _LARGEST_NUMBER_OF_A_PLACE}
    places = [scalp_position(label) for label in labels]
    has_sure_place = any(place and not one for place, one in zip(places, in_bank, strict=True))
    letters = {one[1] for one in in_bank if one}
    if not has_sure_place and (banks or letters - set(_LETTERS_OF_PLACES)):
        banks = letters
    return [None if one and one[1] in banks else place for place, one in zip(places, in_bank, strict=True)]


def _bare_name(label: str) -> str:
    return label.casefold().removeprefix("eeg").strip(" .").partition("-")[0]


def scalp_position(label: str) -> tuple[float, float] | None:
    """Seen from above, x to the right ear and y to the nose. Fpz, T7, Oz and T8 lie on the unit circle."""
    name = _bare_name(label)
    name = _OLD_NAMES.get(name, name)
    if name in _RIM:
        return _on_rim(_RIM[name])
    parts = re.fullmatch(r"([a-z]+?)(z|[1-9]|10)", name)
    if not parts or parts[1] not in _ROWS:
        return None
    midline_y, end_deg = _ROWS[parts[1]]
    number = 0 if parts[2] == "z" else int(parts[2])
    share = math.ceil(number / 2) / _STEPS_TO_RIM
    end_x, end_y = _on_rim(-end_deg if number % 2 else end_deg)
    if share > 1:  # below the rim
        return end_x * share, end_y * share
    return end_x * share, midline_y + (end_y - midline_y) * share**2


def _on_rim(from_nose_deg: float) -> tuple[float, float]:
    return math.sin(math.radians(from_nose_deg)), math.cos(math.radians(from_nose_deg))
