"""What BrainFlow's playback board does not tell: a file's markers, which it sets to 0, and where the file ends."""

from array import array
from collections import Counter
from pathlib import Path

import numpy as np

from rtbci.amplifier.library import Description
from rtbci.base.arrays import Floats
from rtbci.base.errors import InputError, log


def marker_column(path: Path, board: str, description: Description) -> Floats:
    """One value for each sample that BrainFlow will play. It passes over lines of another width without a word."""
    width = description["num_rows"]
    markers = array("d")
    other_widths = Counter[int]()
    try:
        with path.open("rb") as lines:
            for number, line in enumerate(lines, 1):
                cells = line.removesuffix(b"\n").split(b"\t" if b"\t" in line else b",")
                cells = cells if cells[-1] else cells[:-1]
                if len(cells) == width:
                    markers.append(_numbers(cells, path, number)[description["marker_channel"]])
                elif line.strip():
                    other_widths[len(cells)] += 1
    except OSError as error:
        raise InputError(f'"{path}" cannot be read: {error.strerror}. Check the path.') from None
    if not markers:
        found = f"has {other_widths.most_common(1)[0][0]} columns" if other_widths else "is empty"
        raise InputError(
            f'"{path}" {found}, where a file from {board} has {width} columns. '
            "Check the master board, or play it with `rtbci replay`, which reads many more formats."
        )
    if other_widths:
        log.warning('lines of "%s" that have not %d columns are left out: %d.', path, width, other_widths.total())
    return np.array(markers)


def _numbers(cells: list[bytes], path: Path, line_number: int) -> list[float]:
    try:
        return [float(cell) for cell in cells]
    except ValueError:
        raise InputError(
            f'line {line_number} of "{path}" is not all numbers, and BrainFlow would play it as a sample. '
            "Take it out, or play the file with `rtbci replay`."
        ) from None
