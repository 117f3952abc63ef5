"""Text to a header and rows of cells, whatever the separator, with title lines and blank rows left out."""

import csv
import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass
from itertools import islice, pairwise
from pathlib import Path

from rtbci.base.errors import InputError
from rtbci.base.files import text_lines
from rtbci.base.limits import MAX_CHANNELS, MAX_LINE_CHARS
from rtbci.devices import headings
from rtbci.streams.eeg.roles import plain

Row = tuple[int, list[str]]  # a line's number, and its cells

SEPARATORS = ("\t", ";", "|", ",", " ")
_MISSING = re.compile(r"|<?n/?a>?|na[nt]|null|none|--?|#[a-z/0]+[!?]|#n/a|#nv", re.IGNORECASE)  # spreadsheets' too
_NUMBER = re.compile(r"[-+−]?((\d+([.,]\d*)?|[.,]\d+)(e[-+]?\d+)?|inf)", re.IGNORECASE)
_DECIMALS = re.compile(r"([.,])\d+(e.*)?$", re.IGNORECASE)
_GROUPED = re.compile(r"[-+−]?\d{1,3}(?P<gap>[.,'’\s])\d{3}((?P=gap)\d{3})*(?P<decimals>(?!(?P=gap))[.,]\d+)?")  # noqa: RUF001
_UNIT = re.compile(r"[(\[]?(-?|[mnuµμ]?[sv]|sec|seconds|(micro|milli)?volts?|a\.u\.)[)\]]?", re.IGNORECASE)
_CLOCK_TIME = re.compile(r"\d:\d\d")
_KEPT_AS_TEXT = re.compile(r"""="(.*)"|'(.*)""")  # how spreadsheets are kept from reformatting a cell
_PROBED_LINES = 200
_TITLE_ROWS = 10  # a header this near the top outranks the rows of numbers above it


def bare_cell(cell: str) -> str:
    text = cell.strip()
    found = _KEPT_AS_TEXT.fullmatch(text)
    return (found[1] or found[2] or "") if found else text


def is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(cell.strip()))


def is_number(cell: str) -> bool:
    text = bare_cell(cell)
    return bool(_NUMBER.fullmatch(text) or _GROUPED.fullmatch(text))


def to_number(cell: str, decimal_mark: str) -> float:
    """Raises ValueError for what is neither a number nor missing."""
    text = bare_cell(cell).replace("−", "-")
    if is_missing(text):
        return math.nan
    # "1.528" alone is a fraction in any file; only commas and spaces group digits without decimals to prove it.
    grouped = _GROUPED.fullmatch(text)
    if grouped and (grouped["decimals"] or grouped["gap"] not in (".", decimal_mark)):
        return float(text.replace(grouped["gap"], "").replace(",", "."))
    return float(text.replace(decimal_mark, "."))


def decimal_mark_of(rows: Iterable[list[str]]) -> str:
    marks = Counter(found[1] for cells in rows for cell in cells if (found := _DECIMALS.search(bare_cell(cell))))
    return "," if marks[","] > marks["."] else "."


@dataclass
class Cells:
    title: str  # all that stands above the first row
    header: list[str]  # a heading for each column, empty where there is none
    rows: Iterator[Row]
    decimal_mark: str
    numbers_rows: bool  # the header leaves its first cell empty, as pandas and R do above the row numbers
    is_headed_by_title: bool  # the headings come from a list in the title


def split_lines(lines: Iterable[str], separator: str) -> Iterator[Row]:
    if separator == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    for cells in reader:
        if any(map(str.strip, cells)):
            yield reader.line_num, cells


def _is_comment(cells: list[str]) -> bool:
    return cells[0].lstrip().startswith(("#", "%", "//")) and not is_missing(cells[0])


def _is_value(cell: str) -> bool:
    return is_number(cell) or bool(_CLOCK_TIME.search(cell))


def _is_data(cells: list[str]) -> bool:
    """Whether a row has numbers, and not many more words."""
    words = sum(not _is_value(cell) and not is_missing(cell) for cell in cells)
    return any(map(is_number, cells)) and 2 * sum(map(_is_value, cells)) >= words and not _is_comment(cells)


def _counts_columns(cells: list[str]) -> bool:
    """Whether these are the headings that pandas gives to an array's columns."""
    numbers = [cell.strip() for cell in (cells[1:] if not cells[0].strip() else cells)]
    return len(numbers) > 2 and numbers == [str(number) for number in range(len(numbers))]


def _could_be_header(cells: list[str], width: int) -> bool:
    filled = sum(bool(cell.strip()) for cell in cells)
    return len(cells) >= width - 1 and filled >= max(min(2, width), width - 2)


def _is_units(cells: list[str]) -> bool:
    return all(_UNIT.fullmatch(cell.strip()) for cell in cells)


def _find_start(rows: list[Row], width: int) -> tuple[int, int | None]:
    """The places among `rows` of the first row of samples, and of the header."""
    latest = [cells for _, cells in rows if _is_data(cells)][-20:]
    numeric = [i for i in range(width) if 2 * sum(i < len(row) and _is_value(row[i]) for row in latest) > len(latest)]

    def fits(cells: list[str]) -> bool:
        regular = all(_is_value(cell) or is_missing(cell) for i, cell in enumerate(cells) if i in numeric)
        return regular and _is_data(cells) and len(cells) > max(numeric[:-1], default=0)

    def heads(cells: list[str]) -> bool:
        words = sum(not _is_value(cell) and not is_missing(cell) for i, cell in enumerate(cells) if i in numeric)
        return _could_be_header(cells, width) and not _is_units(cells) and 2 * words > len(numeric)

    first = next((place for place, (_, cells) in enumerate(rows) if fits(cells)), 0)
    above = [place for place in range(first) if heads(rows[place][1])]
    # Channels may be headed by their numbers: then only the time's heading is a word.
    above = above or [place for place in range(first) if headings.TIME.match(plain(rows[place][1][0]))][-1:]
    above = [place for place in above if _could_be_header(rows[place][1], width)]
    below = [place for place in range(first, min(len(rows) - 1, _TITLE_ROWS)) if heads(rows[place][1])]
    below = [place for place in below if not _is_comment(rows[place][1])]
    if not above and not below:
        numbered = _counts_columns(rows[first][1]) and len(rows) > first + 1
        return (first + 1, first) if numbered else (first, None)
    header = above[-1] if above else below[0]
    following = (place for place in range(header + 1, len(rows)) if _is_data(rows[place][1]))
    return next((place for place in following if len(rows[place][1]) >= width - 1), first), header


def _headings(header: list[str], units: list[str], samples: list[list[str]], width: int) -> list[str]:
    names = [bare_cell(cell) for cell in header]
    if len(names) > width and names[0] in ("#", "%", "//"):
        del names[0]
    names[0] = names[0].lstrip("#%/ ")
    if _counts_columns(names):
        names = [""] * len(names)
    for i, unit in enumerate(cell.strip("()[]- ") for cell in units[: len(names)]):
        if unit.isalpha():
            names[i] += f" ({unit})"
    if len(names) == width - 1 and _has_row_names(names[0], samples):
        names.insert(0, "")
    return names + [""] * (width - len(names))


def _headings_in_title(path: Path, title: str, width: int) -> list[str]:
    """A list that lacks only the last heading will do, since rows may end in a separator."""
    found = headings.TITLE_LABELS.search(title)
    names = found[found.lastindex or 0].strip('" ').split() if found else []
    if names and not width - 1 <= len(names) <= width:
        raise InputError(f'the title of "{path}" lists {len(names)} labels, but it has {width} columns. Mend the list.')
    return names + [""] * (width - len(names)) if names else []


def _has_row_names(first_heading: str, samples: list[list[str]]) -> bool:
    """R's write.table numbers the rows in a column that has no place in the header."""

    def increases(column: int) -> bool:
        cells = [row[column] for row in samples if column < len(row)]
        return all(map(is_number, cells)) and all(to_number(a, ",") < to_number(b, ",") for a, b in pairwise(cells))

    try:
        numbered = all(row[0].strip().isdecimal() and row[-1].strip() for row in samples) and increases(0)
        name = plain(first_heading)
        return numbered and (increases(1) or not (headings.TIME.match(name) or headings.COUNTER.fullmatch(name)))
    except ValueError:
        return False


def _choose_separator(path: Path, lines: list[str]) -> tuple[str, list[Row]]:
    """The separator, and the rows that it makes of the first lines."""
    try:
        probes = {separator: list(split_lines(lines, separator)) for separator in SEPARATORS}
    except csv.Error as error:
        raise InputError(f'"{path}" is not a table ({error}). Check that it is the file you meant.') from None
    data = {separator: [cells for _, cells in rows if _is_data(cells)] for separator, rows in probes.items()}
    # A comma also splits "1,5;2,5", so the first separator that gives most lines several numbers wins.
    counts = {separator: sum(len(cells) > 1 for cells in rows) for separator, rows in data.items()}
    separator = next(one for one in SEPARATORS if counts[one] >= 0.8 * max(counts.values()))
    if not data[separator]:
        raise InputError(
            f'"{path}" is no recording that rtbci knows: it has no rows of numbers. '
            "Give XDF, EDF, BDF, GDF, BrainVision, EEGLAB, FIF, BCI2000 or a table."
        )
    return separator, probes[separator]


def split_table(path: Path) -> Cells:
    lines, size = list[str](), 0
    with closing(text_lines(path)) as every_line:
        while size < MAX_LINE_CHARS and len(lines) < _PROBED_LINES and (line := next(every_line, None)):
            lines.append(line)
            size += len(line)
    separator, probed = _choose_separator(path, lines)
    width = Counter(len(cells) for _, cells in probed if _is_data(cells)).most_common(1)[0][0]
    if width > 2 * MAX_CHANNELS:
        raise InputError(f'"{path}" has {width} columns. Transpose it, so that each row is a sample of every channel.')
    first, header = _find_start(probed, width)
    samples = [cells for _, cells in islice(probed, first, None) if _is_data(cells)]
    repeats = [cells for _, cells in probed[:first]]  # as in files that were joined end to end
    title = "".join(lines[: probed[first][0] - 1])
    names, numbers_rows = [""] * width, False
    if in_title := _headings_in_title(path, title, width):
        names = in_title
    elif header is not None:
        units = next((cells for _, cells in probed[header + 1 : first] if _is_units(cells)), [])
        names = _headings(probed[header][1], units, samples, width)
        numbers_rows = not names[0] and (names[1:2] != [""] or not probed[header][1][0].strip())

    def rows() -> Iterator[Row]:
        try:
            for number, cells in split_lines(text_lines(path), separator):
                if number >= probed[first][0] and cells not in repeats and not _is_comment(cells):
                    yield number, cells
        except csv.Error as error:
            raise InputError(f'"{path}" is not a table ({error}). Check its quotation marks.') from None

    return Cells(title, names, rows(), decimal_mark_of(samples), numbers_rows, bool(in_title))
