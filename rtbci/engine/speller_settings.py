"""The `[speller]` table. It lives here so that a config can hold it; `rtbci.speller` uses and exports it."""

from collections import Counter
from typing import Literal

from pydantic import Field, field_validator

from rtbci.base.settings import Settings
from rtbci.language.choices import is_word

MOST_CELLS = 200
LONGEST_CHOICE = 200  # characters
MOST_BOARDS = 12
LONGEST_BOARD_NAME = 30
SPEAK, CLEAR, REST, WAKE, CALL = COMMANDS = "SPEAK", "CLEAR", "REST", "WAKE", "CALL"
OWN_BOARD = "MY BOARD"  # the name of `board`, unless it spells
_JOINERS = dict.fromkeys([0x200C, 0x200D])  # Persian and emoji need them, and Python calls them unprintable

Rows = list[str | list[str]]
BoardLayout = Literal["grid", "rsvp"]


class SpellerSettings(Settings):
    """How a `Speller` looks and flashes: the `[speller]` table of a config.

    Args:
        board: Your own first board, row by row. A row is a string of single characters, or a list of choices. `_` is
            a space and `<` undoes; `SPEAK`, `CLEAR`, `REST` and `CALL` are commands; any other longer choice is a
            phrase. Default: the language's letters, digits, punctuation and the commands.
        boards: More boards, by name. The names `LETTERS`, `PHRASES` and `YES/NO` replace the standard ones.
        links: Whether each board has a link to every other. Without links, only the first board is used.
        layout: `"grid"` shows all the choices at once. `"rsvp"` shows them one at a time in the centre, for someone
            who cannot move their eyes.
        completions: How many words are offered, above a board that has letters and `_`.
        flashes: `"adaptive"` lights the cells that best tell the likely choices apart; `"rows_columns"` lights
            whole rows and columns in random order.
        pause_s: Time to find the next choice, before a trial's first flash.
        fit_pause: Replaces `pause_s` by the person's own search time, once calibration has shown it. Default: true,
            unless `pause_s` is given.
        interval_s: From one flash to the next. Small boards flash more slowly, as a response needs time to recover.
        confidence: How sure a selection must be. Default: what types fastest for this person, given undo.
        gentle: Lights at most four cells at a time, and fewer than three times a second.
        calibration_s: The least time spent on cued trials before typing begins.

    >>> from rtbci.speller import SpellerSettings
    >>> SpellerSettings(board=[["YES", "NO"]], gentle=True).pause_s
    2.0
    """

    board: Rows | None = None
    boards: dict[str, Rows] = {}
    links: bool = True
    layout: BoardLayout = "grid"
    completions: int = Field(8, ge=0, le=24)
    flashes: Literal["adaptive", "rows_columns"] = "adaptive"
    pause_s: float = Field(2.0, ge=0, le=30)
    fit_pause: bool | None = None
    interval_s: float = Field(0.133, ge=0.05, le=2)
    confidence: float | None = Field(None, gt=0.5, lt=1)
    gentle: bool = False
    calibration_s: float = Field(80.0, ge=0, le=3600)

    @property
    def fits_pause(self) -> bool:
        """`fit_pause`, with its default worked out."""
        return "pause_s" not in self.model_fields_set if self.fit_pause is None else self.fit_pause

    @field_validator("board")
    @classmethod
    def _check_board(cls, board: Rows | None) -> Rows | None:
        if board is not None and (fault := _fault_of(board)):
            raise ValueError(fault)
        return board

    @field_validator("boards")
    @classmethod
    def _check_boards(cls, boards: dict[str, Rows]) -> dict[str, Rows]:
        if len(boards) > MOST_BOARDS:
            raise ValueError(
                f"has {len(boards)} boards. Keep at most {MOST_BOARDS}, as each takes a cell on the others."
            )
        names = [name.upper() for name in boards]
        for name, rows in boards.items():
            is_a_name = 2 <= len(name.strip()) <= LONGEST_BOARD_NAME and _is_printable(name) and not is_word(name)
            if not is_a_name or name.upper() in (*COMMANDS, OWN_BOARD):
                raise ValueError(
                    f"{name[:40]!r} cannot name a board. Use 2 to {LONGEST_BOARD_NAME} characters that do not end "
                    f'in "_", and none of {", ".join([*COMMANDS, OWN_BOARD])}.'
                )
            if names.count(name.upper()) > 1:
                raise ValueError(f'has two boards called "{name}". Rename one.')
            if fault := _fault_of(rows):
                raise ValueError(f'"{name}" {fault}')
        return boards


def _fault_of(board: Rows) -> str | None:
    choices = [choice for row in board for choice in row]
    if not 2 <= len(choices) <= MOST_CELLS:
        return f"needs 2 to {MOST_CELLS} choices, and has {len(choices)}."
    if not all(board):
        return "has an empty row. Take it out."
    for choice, count in Counter(choices).items():
        if not choice.strip():
            return 'has an empty choice. Write a space as "_".'
        if len(choice) > LONGEST_CHOICE or not _is_printable(choice):
            return f"has {choice[:30]!r}. A choice is one line of at most {LONGEST_CHOICE} characters."
        if count > 1:
            return f'has "{choice}" {count} times. Keep one.'
    return None


def _is_printable(text: str) -> bool:
    return text.translate(_JOINERS).isprintable()
