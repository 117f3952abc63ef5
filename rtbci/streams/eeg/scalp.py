"""Where an electrode of the 10-20 system lies on a drawing of the head, from its label alone."""

import math
import re

# Each row's place on the midline (1 is Fpz, -1 is Oz), and how far round from the nose it ends, in degrees.
_ROWS = {"af": (0.75, 36), "f": (0.5, 54), "fc": (0.25, 72), "c": (0.0, 90), "cp": (-0.25, 108), "p": (-0.5, 126)}
_ROWS |= {"po": (-0.75, 144), "ft": _ROWS["fc"], "t": _ROWS["c"], "tp": _ROWS["cp"]}
_RIM = {"fpz": 0, "fp1": -18, "fp2": 18, "oz": 180, "o1": -162, "o2": 162}
_OLD_NAMES = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"}
_STEPS_TO_RIM = 4  # numbers 7 and 8


def scalp_position(label: str) -> tuple[float, float] | None:
    """Seen from above, x to the right ear and y to the nose. Fpz, T7, Oz and T8 lie on the unit circle."""
    name = label.casefold().removeprefix("eeg").strip(" .").partition("-")[0]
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
