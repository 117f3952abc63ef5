"""A simulated person at a speller: what they look at, and how strongly each flash strikes them."""

import math
from itertools import cycle

from rtbci.dsp.flash_response import ExpectedResponses
from rtbci.engine.speller_settings import WAKE
from rtbci.language.choices import SPACE, UNDO, is_word, word_begun
from rtbci.streams.types import Marker

SEARCH_S = 1.0  # after a trial ends, to read the outcome and find the next choice; flashes go unseen meanwhile


def wanted_choice(text: str, typed: str, choices: tuple[str, ...]) -> str | None:
    """The choice that brings `typed` closest to `text`: undo after a mistake, and a whole word where one is offered."""
    by_name = {choice.upper(): choice for choice in choices}
    text, typed = (one.upper().replace(SPACE, " ") for one in (text, typed))
    if typed.rstrip() == text.rstrip():
        return None
    if not (text + " ").startswith(typed.removesuffix(" ") if _mark_comes_next(text, typed) else typed):
        return by_name.get(UNDO)
    if _mark_comes_next(text, typed):
        return by_name.get(text[len(typed) - 1])
    word = text[len(typed) - len(word_begun(typed)) :].split(" ")[0].rstrip(".,?!") + SPACE
    if is_word(word) and word in by_name:
        return by_name[word]
    return by_name.get(text[len(typed)].replace(" ", SPACE))


def _mark_comes_next(text: str, typed: str) -> bool:
    """A completed word brings a space, and punctuation then slips in before it."""
    return typed.endswith(" ") and text.startswith(tuple(typed[:-1] + mark for mark in ".,?!"))


class Typist:
    """Attends to a trial's cue, or else types `text` after whatever stood there at first, and then looks away.

    On a board that gives no `context`, it cannot see its mistakes, and spells `text` over and over.
    It responds exactly as the selection stage expects, which suits a demo and flatters any measurement.
    """

    def __init__(self, text: str) -> None:
        self._text, self._letters = text, cycle(text.replace(" ", SPACE))
        self._found_text: str | None = None
        self._choices: tuple[str, ...] = ()
        self.wanted: str | None = None
        self._responses = ExpectedResponses(0, None)
        self._searching_until = -math.inf

    def see(self, marker: Marker) -> float:
        """The size of the response that a marker draws, where 1 is that to a target."""
        if marker.kind == "trial":
            self._choices = marker.items or ()
            self.wanted = marker.cue or self._choose(marker)
            self._responses = ExpectedResponses(len(self._choices), marker.columns)
        elif marker.kind == "end":
            self._searching_until = marker.t + SEARCH_S
        elif marker.items is None or self.wanted is None or self.wanted not in self._choices:
            return float(bool(marker.target))
        elif marker.t >= self._searching_until:
            cells = [self._choices.index(item) for item in marker.items if item in self._choices]
            return self._responses.show(marker.t, cells).item(self._choices.index(self.wanted))
        return 0.0

    def _choose(self, trial: Marker) -> str | None:
        if WAKE in self._choices:
            return WAKE
        if trial.context is None:
            return next(self._letters, None)
        if self._found_text is None or len(trial.context) < len(self._found_text):
            self._found_text = trial.context
        return wanted_choice(self._text, trial.context[len(self._found_text) :], self._choices)
