"""`markers.patterns`: regular expressions whose named groups take the parts of a marker out of any text."""

import re
from collections.abc import Iterator, Sequence

from rtbci.base.errors import suggest

PARTS = ("code", "label", "items", "cue")
# Tried after the user's own. Programs put these around a code: MNE its type, and BrainVision's LSL connector a count.
BUILT_IN = (r".*/(?P<code>[^/]*)", r"mk\d+=(?P<code>.*)")
LONGEST_TEXT_CHARS = 4096  # a careless pattern takes too long on a longer one


def compile_pattern(pattern: str) -> re.Pattern[str]:
    """Raises `ValueError` with the cure."""
    try:
        compiled = re.compile(pattern, re.IGNORECASE | re.DOTALL)
    except (re.error, OverflowError, RecursionError) as error:
        raise ValueError(f"patterns: '{pattern}' is no regular expression ({error}). Mend it.") from None
    for name in compiled.groupindex:
        if name not in PARTS:
            raise ValueError(f"patterns: '{pattern}' has a group \"{name}\". {suggest(name, PARTS)}")
    if not compiled.groupindex.keys() - {"cue"}:
        raise ValueError(
            f"patterns: '{pattern}' takes nothing out. Add (?P<code>...), (?P<label>...) or (?P<items>...)."
        )
    return compiled


def parts_of(text: str, patterns: Sequence[re.Pattern[str]]) -> Iterator[dict[str, str]]:
    """For each pattern that fits the whole text, the parts that it finds."""
    for pattern in patterns if len(text) <= LONGEST_TEXT_CHARS else ():
        if found := pattern.fullmatch(text.strip()):
            yield {name: part for name, part in found.groupdict().items() if part is not None}


def split_items(items: str) -> list[str]:
    """The names in a list such as `2,15,5`, `A B C` or `["A", "B"]`."""
    names = re.split(r"[\s,;|]+", re.sub(r"^\s*[\[(](.+)[\])]\s*$", r"\1", items))
    return [name.strip("\"'") or name for name in names if name]
