"""The cells that a person chooses from, where they lie, and how the boards link."""

import math
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from rtbci.engine.speller_settings import CALL, CLEAR, COMMANDS, OWN_BOARD, REST, SPEAK, WAKE, Rows, SpellerSettings
from rtbci.language.alphabets import alphabet, upper
from rtbci.language.choices import SPACE, UNDO, is_word
from rtbci.speller.wording import wording_for

LETTERS, PHRASES, YES_NO = STANDARD_BOARDS = "LETTERS", "PHRASES", "YES/NO"
STANDARD_COLUMNS = 8
PHRASE_COLUMNS = 4
FEWEST_LETTERS = 10  # that make a board one for spelling words
MOST_RSVP_WORDS = 3  # more cannot be read without moving the eyes
_PUNCTUATION = {"ar": ".،؟!-", "fa": ".،؟!-", "fr": ".,?!'-", "pt": ".,?!-", "ru": ".,?!-"}

Direction = Literal["ltr", "rtl"]


@dataclass(frozen=True)
class Cell:
    """One place on the board.

    Args:
        choice: Its name in markers and events. A command has the same one in every language.
        label: What to draw.
        kind: What choosing it does, for styling. A link to a board is a command. A blank cell does nothing.

    >>> from rtbci.speller import Speller
    >>> Speller(calibrated=True).next_trial().cells[0]
    Cell(choice='THE_', label='THE', kind='word')
    """

    choice: str
    label: str
    kind: Literal["letter", "space", "undo", "word", "phrase", "command", "blank"]


class Board:
    """Fixed cells. Above them are places for word completions, and below them CALL and the links that they lack."""

    def __init__(self, name: str, rows: Rows, links: Sequence[str], settings: SpellerSettings, language: str) -> None:
        self.name = name
        self.links = links
        self.columns = max(map(len, rows))
        own = [choice for row in rows for choice in row]
        added = [choice for choice in (CALL, *links) if choice not in own]
        self.choices = own + added
        self.own_count = len(own)  # the rest are seldom lit, so they leave these no more time to recover
        self.spells = _spells(rows)
        self.direction = direction_of("".join(one for one in own if not self.is_command(one)) + alphabet(language))
        self._wording = wording_for(language)
        most_words = MOST_RSVP_WORDS if settings.layout == "rsvp" else settings.completions
        self.word_places = min(settings.completions, most_words) if self.spells else 0
        self._upper_case = not any(letter != upper(letter) for letter in _letters(rows))
        self._below: list[str | None] = []
        for row in filter(None, [*rows, added]):
            self._below += [None] * (-len(self._below) % self.columns) + list(row)

    def is_command(self, choice: str) -> bool:
        return choice in COMMANDS or choice in self.links

    def is_standard_phrase(self, choice: str) -> bool:
        return self.name in (PHRASES, YES_NO) and choice in (*self._wording.phrases, *self._wording.answers)

    def word_choice(self, word: str) -> str:
        """The choice that completes a word, in the letter case of the board."""
        return (upper(word) if self._upper_case else word) + SPACE

    def cells(self, word_choices: Sequence[str] = ()) -> tuple[Cell, ...]:
        """Every cell, row by row. The fixed ones never move, however few words there are."""
        places = math.ceil(self.word_places / self.columns) * self.columns
        offered: list[str | None] = [choice for choice in word_choices if choice not in self.choices]
        return self._filled(offered + [None] * (places - len(offered)) + self._below)

    def resting_cells(self) -> tuple[Cell, ...]:
        """One row, shown in the board's place while the person rests. Its blanks flash too, to keep the others rare."""
        return self._filled([CALL, None, WAKE, None, None], blank_label="·")

    def cell(self, choice: str) -> Cell:
        label = self._wording.labels.get(choice, choice)
        if choice in (SPACE, UNDO):
            return Cell(choice, label, "space" if choice == SPACE else "undo")
        if self.is_command(choice):
            return Cell(choice, label, "command")
        if is_word(choice):
            return Cell(choice, choice[:-1].replace(SPACE, " "), "word")
        return Cell(choice, choice, "letter" if len(choice) == 1 else "phrase")

    def _filled(self, choices: Sequence[str | None], blank_label: str = "") -> tuple[Cell, ...]:
        """A marker's choices must all differ, so a blank is named after its place."""
        return tuple(
            Cell(f"(blank {place})", blank_label, "blank") if choice is None else self.cell(choice)
            for place, choice in enumerate(choices)
        )


def linked_boards(settings: SpellerSettings, language: str) -> dict[str, Board]:
    """Every board by its name, which is also the choice that leads to it. The person begins on the first."""
    rows_by_name = _standard_boards(language)
    for name, rows in settings.boards.items():
        rows_by_name[name.upper() if name.upper() in STANDARD_BOARDS else name] = rows
    if settings.board and _spells(settings.board):
        rows_by_name[LETTERS] = settings.board
    elif settings.board:
        rows_by_name = {OWN_BOARD: settings.board} | rows_by_name
    names = list(rows_by_name)[: None if settings.links else 1]
    return {
        name: Board(name, rows_by_name[name], [other for other in names if other != name], settings, language)
        for name in names
    }


def direction_of(text: str) -> Direction:
    """That of its first letter."""
    kinds = map(unicodedata.bidirectional, text)
    return "ltr" if next((kind for kind in kinds if kind in ("L", "R", "AL")), "L") == "L" else "rtl"


def _standard_boards(language: str) -> dict[str, Rows]:
    wording = wording_for(language)
    marks = _PUNCTUATION.get(language, ".,?!'")
    letters = [*upper(alphabet(language)), SPACE, UNDO, *marks, *"1234567890", SPEAK, CLEAR, REST]
    return {
        LETTERS: _in_rows(letters, STANDARD_COLUMNS),
        PHRASES: _in_rows([*wording.phrases, UNDO, SPEAK, CLEAR, REST], PHRASE_COLUMNS),
        YES_NO: [wording.answers],
    }


def _in_rows(choices: list[str], columns: int) -> Rows:
    return [choices[start : start + columns] for start in range(0, len(choices), columns)]


def _letters(rows: Rows) -> list[str]:
    return [choice for row in rows for choice in row if len(choice) == 1 and choice.isalpha()]


def _spells(rows: Rows) -> bool:
    return len(_letters(rows)) >= FEWEST_LETTERS and any(SPACE in row for row in rows)
