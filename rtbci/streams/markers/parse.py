"""The `[markers]` table, and reading markers by it."""

import json
import math
import re
from contextlib import suppress
from dataclasses import replace
from typing import Any, Self

from pydantic import Field, PrivateAttr, StrictInt, ValidationError, model_validator

from rtbci.base.errors import Problems
from rtbci.base.limits import MAX_CHOICES, MAX_DELAY_S, MAX_MARKER_CHARS
from rtbci.base.settings import Settings
from rtbci.base.text import comparable
from rtbci.streams.markers.json_markers import RejectedMarker, has_fields, meaning, own_meaning, read_object
from rtbci.streams.markers.patterns import BUILT_IN, compile_pattern, parts_of, split_items
from rtbci.streams.types import Marker, details_of

MOST_CACHED = 512  # stimuli whose meaning is remembered
LONGEST_CACHED_CHARS = 256
_WORDS = {
    "target": meaning("stimulus", target=True),
    "nontarget": meaning("stimulus", target=False),
    "stimulus": meaning("stimulus"),
    "onset": meaning("onset"),
    "end": meaning("end"),
    "zero": meaning("zero"),
}
_CODE_LISTS = *_WORDS, "trial", "ignore"
_BUILT_IN_PATTERNS = [compile_pattern(pattern) for pattern in BUILT_IN]
_GROUP_KEYS = {"rows", "columns", "flashes", "target_offset"}


def code_key(text: str) -> str:
    """The same for "S  2" and "s 2", for "2" and "2.0", and for JSON objects with their fields in any order."""
    if (fields := read_object(text)) is not None:
        return json.dumps(fields, sort_keys=True)
    try:
        return repr(float(text))
    except ValueError:
        return "".join(comparable(text).split())


class MarkerSettings(Settings):
    target: list[str] = []
    nontarget: list[str] = []
    stimulus: list[str] = []
    onset: list[str] = []
    trial: list[str] = []
    end: list[str] = []
    zero: list[str] = []  # makes the present orientation the zero of poses
    ignore: list[str] = []
    conditions: dict[str, list[str]] = {}  # the stimuli of an ERP study, by the name of their condition
    grid: list[str | list[str]] = []  # the choices, row by row
    rows: list[str] = []  # a code for each row of the grid
    columns: list[str] = []
    flashes: dict[str, list[str]] = {}  # a code for any other group of choices
    target_offset: int | None = None  # in calibration, added to the code of a flash that is a target
    patterns: list[str] = []  # regular expressions that take a code, a label, items or a cue out of a text
    first_item: int | None = None  # if a pattern's items and cue are numbers: that of the grid's first choice
    delay_s: float = Field(0.0, ge=-MAX_DELAY_S, le=MAX_DELAY_S)  # from a marker's stamp to the stimulus itself
    # Markers this near that agree are one. It is longer than a frame at 30 Hz, and shorter than the quickest flashes.
    merge_s: float = Field(0.04, ge=0, le=0.5)
    trigger_channel: StrictInt | str | None = None
    trigger_mask: int = Field(0xFFFF, gt=0, lt=2**62)
    trigger_idle: int | None = None  # the value between codes; default: judged from the line
    trigger_settle_s: float = Field(0.004, ge=0, le=0.1)  # a port's bits change this far apart, or one sample apart
    file: str | None = None  # a table of events for a recording

    _trigger_channel_remembered: bool = PrivateAttr(False)

    @model_validator(mode="after")
    def _check(self) -> Self:
        for name, codes in self.conditions.items():
            if not name.strip() or not codes:
                raise ValueError('each of conditions needs a name and some markers, as in face = ["S 11", "S 12"].')
        for pattern in self.patterns:
            compile_pattern(pattern)
        if self.first_item is not None and not self.grid:
            raise ValueError("first_item numbers the choices of a grid. Give grid too.")
        self.vocabulary()
        return self

    @property
    def lag_s(self) -> float:
        """How long after its stimulus a marker is stamped, and so may arrive."""
        return max(0.0, -self.delay_s)

    @property
    def needs_trigger_channel(self) -> bool:
        """Whether EEG without `trigger_channel` is an error. One that a model remembers may be missing."""
        return self.trigger_channel is not None and not self._trigger_channel_remembered

    def with_defaults(self, remembered: "MarkerSettings") -> "MarkerSettings":
        """These settings, filled in from those of a calibration. Their own keys, and their own codes, win."""
        own = self.model_dump(include=self.model_fields_set)
        defaults = remembered.model_dump(exclude_defaults=True, exclude={"file", *own})
        if not isinstance(remembered.trigger_channel, str):  # a column's number holds for one stream only
            defaults.pop("trigger_channel", None)
        claimed = self.vocabulary().keys()
        for name in defaults.keys() & _CODE_LISTS:
            defaults[name] = [code for code in defaults[name] if code_key(code) not in claimed]
        if "conditions" in defaults:
            remembered_codes = defaults["conditions"].items()
            free = {name: [code for code in codes if code_key(code) not in claimed] for name, codes in remembered_codes}
            defaults["conditions"] = {name: codes for name, codes in free.items() if codes}
        if own.keys() & {"rows", "columns", "flashes"} or claimed & map(code_key, remembered.flash_groups()):
            defaults = _without(defaults, _GROUP_KEYS)
        # A board of another shape than the remembered one cannot use its codes.
        for fitting in defaults, _without(defaults, {*_GROUP_KEYS, "grid", "trial", "first_item"}):
            try:
                merged = MarkerSettings(**own, **fitting)
            except ValidationError:
                continue
            merged._trigger_channel_remembered = not self.needs_trigger_channel
            return merged
        return self

    def flash_groups(self) -> dict[str, list[str]]:
        grid = [list(row) for row in self.grid]
        width = len(grid[0]) if grid else 0
        if any(len(row) != width for row in grid):
            raise ValueError("the rows of grid differ in length. Make them equal.")
        if len(self.rows) not in (0, len(grid)) or len(self.columns) not in (0, width):
            raise ValueError(f"grid is {len(grid)} by {width}; give that many codes in rows and in columns.")
        groups = [*zip(self.rows, grid, strict=False), *self.flashes.items()]
        groups += [(code, [row[i] for row in grid]) for i, code in enumerate(self.columns)]
        if len(dict(groups)) < len(groups):
            raise ValueError("rows, columns and flashes share a code. Give each its own.")
        return dict(groups)

    def _trial(self, groups: dict[str, list[str]]) -> Marker:
        choices = tuple(dict.fromkeys(item for group in [*self.grid, *groups.values()] for item in group))
        if self.trial and not 2 <= len(choices) <= MAX_CHOICES:
            raise ValueError(f"trial needs 2 to {MAX_CHOICES} choices. Give them in grid or flashes.")
        is_board = self.grid and len(choices) == len(self.grid) * len(self.grid[0])
        return meaning("trial", items=choices, columns=len(self.grid[0]) if is_board else None)

    def vocabulary(self) -> dict[str, Marker | None]:
        """What each of the user's codes means; None for one to ignore. A code may give both a label and a group."""
        groups = self.flash_groups()
        meanings = _WORDS | {"trial": self._trial(groups), "ignore": None}
        entries = [(code, meanings[name]) for name in _CODE_LISTS for code in getattr(self, name)]
        for name, codes in self.conditions.items():
            for code in codes:
                word = _WORDS.get(code_key(code))  # "target" stays a target, whatever its condition is called
                entries.append((code, meaning("stimulus", target=word.target if word else None, condition=name)))
        for code, items in groups.items():
            flash = meaning("stimulus", items=tuple(items))
            if self.target_offset is None:
                entries.append((code, flash))
            elif not code.isdecimal():
                raise ValueError(f'target_offset needs numbers as codes, not "{code}".')
            else:
                entries.append((code, replace(flash, target=False)))
                entries.append((str(int(code) + self.target_offset), replace(flash, target=True)))
        vocabulary: dict[str, Marker | None] = {}
        for code, added in entries:
            known = vocabulary.setdefault(code_key(code), added)
            if known and added and known.agrees_with(added):
                vocabulary[code_key(code)] = known.completed_by(added)
            elif known or added:
                raise ValueError(f'"{code}" has two meanings. Keep one.')
        return vocabulary


def _without(table: dict[str, Any], keys: set[str]) -> dict[str, Any]:
    return {key: value for key, value in table.items() if key not in keys}


class MarkerParser:
    def __init__(self, settings: MarkerSettings, problems: Problems) -> None:
        own = settings.vocabulary()
        self._vocabulary: dict[str, Marker | None] = _WORDS | own
        self._json_entries = [(fields, meant) for code, meant in own.items() if (fields := read_object(code))]
        self._json_entries.sort(key=lambda entry: -len(json.dumps(entry[0])))  # the most exact first
        self._own_patterns = [compile_pattern(pattern) for pattern in settings.patterns]
        self._cells = [cell for row in settings.grid for cell in row]
        self._first_item = settings.first_item
        self._delay_s, self._problems = settings.delay_s, problems
        self._known_stimuli: dict[str, Marker] = {}  # by text: most sessions send the same few again and again
        self.knows_numbers = any(meant and code.removesuffix(".0").isdecimal() for code, meant in own.items())
        flashes = [meant for meant in own.values() if meant and meant.kind == "stimulus"]
        flashes = [one for one in flashes if one.condition is None]  # a condition's marker is whole as it is
        self.expects_halves = any(one.items is None for one in flashes) and any(one.target is None for one in flashes)

    def knows(self, code: str | int) -> bool:
        """Whether it has a meaning, other than to be ignored."""
        try:
            return self._meaning(str(code)) is not None
        except RejectedMarker:
            return False

    def lists(self, code: int) -> bool:
        """Whether it has a meaning, or is to be ignored."""
        return code_key(str(code)) in self._vocabulary or self.knows(code)

    def parse(self, text: str, t: float) -> Marker | None:
        """None for a marker that means nothing; that is counted, never raised."""
        try:
            return self.understand(text, t)
        except RejectedMarker as rejection:
            self._problems.report(rejection.counter, describe_rejection(text, rejection))
            return None

    def understand(self, text: str, t: float) -> Marker | None:
        """None for a marker to ignore. Raises `RejectedMarker` for one that means nothing."""
        meant = self._known_stimuli.get(text) or self._meaning(text)
        fits_cache = len(self._known_stimuli) < MOST_CACHED and len(text) < LONGEST_CACHED_CHARS
        if meant and meant.kind == "stimulus" and fits_cache:
            self._known_stimuli[text] = meant
        if not math.isfinite(t):
            raise RejectedMarker("broken_marker", "has no time")
        return meant and Marker(meant.kind, float(t), t + self._delay_s, text, *details_of(meant))

    def _meaning(self, text: str) -> Marker | None:
        if len(text) > MAX_MARKER_CHARS:
            raise RejectedMarker("marker_too_long", f"is longer than {MAX_MARKER_CHARS} characters")
        fields = read_object(text)
        if fields is None and (key := code_key(text)) in self._vocabulary:
            return self._vocabulary[key]
        listed_meanings = [meant for entry, meant in self._json_entries if fields and has_fields(fields, entry)]
        if meanings := listed_meanings + self._meanings_by(self._own_patterns, text):
            with suppress(RejectedMarker):
                meanings += [own_meaning(fields, self._problems)] if fields else []
            return _combined(meanings)
        if fields is not None:
            return own_meaning(fields, self._problems)
        if meanings := self._meanings_by(_BUILT_IN_PATTERNS, text):
            return _combined(meanings)
        if text.lstrip().startswith("{"):
            raise RejectedMarker("broken_marker", "is not valid JSON")
        raise RejectedMarker("unknown_marker", "has no meaning in [markers]")

    def _meanings_by(self, patterns: list[re.Pattern[str]], text: str) -> list[Marker | None]:
        """Several patterns may fit, such as one for the label and one for the group."""
        meanings: list[Marker | None] = []
        for parts in parts_of(text, patterns):
            keys = [code_key(parts[name]) for name in ("code", "label") if name in parts]
            meanings += [self._vocabulary[key] for key in keys if key in self._vocabulary]
            if names := split_items(parts.get("items", "")):
                meanings.append(self._flash(names, parts.get("cue", "").strip()))
        return meanings

    def _flash(self, names: list[str], cue: str) -> Marker:
        """A cue that is no choice, such as -1, gives no label."""
        items = tuple(self._choice(name) or "" for name in names)
        if not all(items) or len(items) > MAX_CHOICES:
            raise RejectedMarker("broken_marker", "shows what is not in markers.grid (see also markers.first_item)")
        cued = None if not cue or re.fullmatch(r"-\d+", cue) else self._choice(cue)
        return meaning("stimulus", items=items, target=None if cued is None else cued in items)

    def _choice(self, name: str) -> str | None:
        if self._first_item is None:
            return name if name in self._cells or not self._cells else None
        place = int(name) - self._first_item if re.fullmatch(r"-?[0-9]{1,9}", name) else -1
        return self._cells[place] if 0 <= place < len(self._cells) else None


def _combined(meanings: list[Marker | None]) -> Marker | None:
    """The first, with what those that agree with it add."""
    whole = meanings[0]
    for meant in meanings[1:]:
        if whole and meant and whole.agrees_with(meant):
            whole = whole.completed_by(meant)
    return whole


def describe_rejection(text: str, rejection: RejectedMarker, source: str | None = None) -> str:
    origin = f" from {source}" if source else ""
    return f"marker {text[:80]!r}{origin} {rejection.complaint}; it is ignored, as others like it will be."
