"""Dates and times of day, as people's programs write them, to seconds."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime
from functools import lru_cache

import numpy as np

from rtbci.base.arrays import Floats

DAY_S = 86_400.0
_CLOCK = re.compile(
    r"(?P<date>.*?)[T ,_]*(?<![\d:])(?:(?P<hours>\d+):)?(?P<minutes>\d\d?):(?P<seconds>\d\d)(?:[.,:](?P<fraction>\d+))?"
    r" ?(?P<half>[ap]\.?m\.?)? ?(?:z|utc|gmt)?(?P<zone>[-+]\d\d:?(?:\d\d)?)?(?: ?[a-z]{3,4})?",
    re.IGNORECASE,
)
# A date that could be read in several orders is read in the one that keeps the recording shortest.
_DATE_FORMATS = (
    "%Y %m %d",
    "%d %m %Y",
    "%m %d %Y",
    "%d %m %y",
    "%m %d %y",
    "%d %b %Y",
    "%b %d %Y",
    "%d %b %y",
    "%d %B %Y",
    "%B %d %Y",
    "%Y%m%d",
)


def clock_seconds(texts: Sequence[str]) -> Floats:
    """Unix time where there are dates, or else seconds since the first midnight. Raises ValueError with the cell."""
    found = [_CLOCK.fullmatch(" ".join(text.split())) for text in texts]
    if None in found:
        raise ValueError(texts[found.index(None)])
    parts = [one for one in found if one]
    seconds = np.array([_time_of_day(one) for one in parts])
    if not any(one["date"] for one in parts):
        if not any(one["hours"] for one in parts):
            return np.unwrap(seconds, period=3600)  # a spreadsheet shows only minutes and seconds
        return np.unwrap(seconds, period=DAY_S)
    readings: list[Floats] = []
    for date_format in _DATE_FORMATS:
        try:
            readings.append(seconds + [_midnight(one["date"], date_format) for one in parts])
        except ValueError:
            continue
    if not readings:
        raise ValueError(texts[0])
    return min(readings, key=np.ptp)


def _time_of_day(found: re.Match[str]) -> float:
    hours = int(found["hours"] or 0)
    if found["half"]:
        hours = hours % 12 + (12 if found["half"][0] in "pP" else 0)
    seconds = 3600 * hours + 60 * int(found["minutes"]) + float(f"{found['seconds']}.{found['fraction'] or 0}")
    if zone := found["zone"]:
        digits = zone[1:].replace(":", "").ljust(4, "0")
        ahead_s = 3600 * int(digits[:2]) + 60 * int(digits[2:])
        seconds -= ahead_s if zone[0] == "+" else -ahead_s
    return seconds


@lru_cache(maxsize=256)
def _midnight(date: str, date_format: str) -> float:
    if elapsed := re.fullmatch(r"(\d+) days?", date):  # pandas' Timedelta
        return DAY_S * int(elapsed[1])
    return datetime.strptime(" ".join(re.findall(r"\w+", date)), date_format).replace(tzinfo=UTC).timestamp()
