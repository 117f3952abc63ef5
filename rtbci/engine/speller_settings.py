"""The `[speller]` table. It lives here so that a config can hold it; `rtbci.speller` uses and exports it."""

from collections import Counter
from typing import Literal

from pydantic import Field, field_validator

from rtbci.base.settings import Settings

MOST_CELLS = 200
LONGEST_CHOICE = 200  # characters


class SpellerSettings(Settings):
    """How a `Speller` looks and flashes: the `[speller]` table of a config.

    Args:
        board: Your own board, row by row. A row is a string of single characters, or a list of choices. `_` is a
            space and `<` undoes; `SPEAK`, `CLEAR` and `REST` are commands; any other longer choice is a phrase.
            Default: the language's letters, digits, punctuation and the commands.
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

    board: list[str | list[str]] | None = None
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
    def _check_board(cls, board: list[str | list[str]] | None) -> list[str | list[str]] | None:
        if board is None:
            return None
        choices = [choice for row in board for choice in row]
        if not 2 <= len(choices) <= MOST_CELLS:
            raise ValueError(f"needs 2 to {MOST_CELLS} choices, and has {len(choices)}.")
        if not all(board):
            raise ValueError("has an empty row. Take it out.")
        for choice, count in Counter(choices).items():
            if not choice.strip():
                raise ValueError('has an empty choice. Write a space as "_".')
            if len(choice) > LONGEST_CHOICE or not choice.isprintable():
                raise ValueError(f"has {choice[:30]!r}. A choice is one line of at most {LONGEST_CHOICE} characters.")
            if count > 1:
                raise ValueError(f'has "{choice}" {count} times. Keep one.')
        return board
