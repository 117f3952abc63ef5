"""What the person's choices do, and what they are likely to choose next."""

from dataclasses import dataclass

import numpy as np

from rtbci.base.arrays import Floats
from rtbci.language.choices import UNDO, written
from rtbci.language.prior import LanguageModel
from rtbci.language.words import word_list
from rtbci.speller.board import CLEAR, REST, SPEAK, WAKE, Board, Cell
from rtbci.speller.text import Step, Text


@dataclass(frozen=True)
class CommandPriors:
    """Round guesses about mistakes and commands."""

    least_undo: float = 0.02  # people also change their minds
    most_undo: float = 0.4
    retyped: float = 0.2  # how much of its prior a choice keeps once it has been undone
    command: float = 0.002  # the prior of each command, on a board for spelling
    speak_after_sentence: float = 0.2
    confirmation: float = 0.3  # the prior of REST when it has been chosen once


PRIORS = CommandPriors()


class Keyboard:
    """The text and the commands. REST must be chosen twice, because a mistaken rest takes long to wake from."""

    def __init__(self, text: Text, language: str) -> None:
        self.text = text
        self.resting = self.confirming_rest = False
        self.to_speak: str | None = None
        self._language_words = word_list(language)
        self._model = LanguageModel(language)
        self._offered: list[str] = []
        self._undone: Step | None = None

    def offer(self, board: Board) -> tuple[tuple[Cell, ...], Floats]:
        """The cells for the next selection, and the prior of each."""
        typed = self.text.typed
        passed_over = self.text.passed_over()
        self._model.vocabulary = self.text.vocabulary(self._language_words)
        words = self._model.completions(board.choices, typed, board.word_places, passed_over)
        self._offered = list(dict.fromkeys(map(board.word_choice, words)))
        cells = board.cells(self._offered)
        choices = [cell.choice for cell in cells if cell.kind != "blank"]
        if board.spells:
            weights = dict(zip(choices, self._model.prior(choices, typed, passed_over, undo=0).tolist(), strict=True))
            weights |= {command: PRIORS.command for command in (SPEAK, CLEAR, REST) if command in weights}
            if SPEAK in weights and typed.rstrip().endswith((".", "?", "!", "؟")):
                weights[SPEAK] = PRIORS.speak_after_sentence
        else:
            weights = dict.fromkeys(choices, 1 / len(choices))
        if self._undone and self._undone.choice in weights:
            weights[self._undone.choice] *= PRIORS.retyped
        if UNDO in weights and (typed or self.text.steps):
            weights[UNDO] = max(weights[UNDO], _odds(self._chance_of_undo()) * sum(weights.values()))
        if self.confirming_rest and REST in weights:
            weights[REST] = _odds(PRIORS.confirmation) * sum(weights.values())
        prior = np.array([weights.get(cell.choice, 0.0) for cell in cells])
        return cells, prior / prior.sum()

    def press(self, choice: str, doubt: float) -> None:
        """Carry out a choice. `doubt` is the chance that the person wanted another."""
        confirming = self.confirming_rest
        self.confirming_rest = False
        self._undone = None
        if choice == REST:
            self.resting = confirming or doubt == 0
            self.confirming_rest = not self.resting
        elif choice == WAKE:
            self.resting = False
        elif choice == SPEAK:
            self.to_speak = self.text.last_sentence().lower() or None  # voices spell out capitals
        elif choice == CLEAR:
            self.text.clear(choice, doubt)
        elif choice == UNDO:
            if not confirming:
                self._undone = self.text.undo()
        else:
            self.text.change(written(self.text.typed, choice), choice, doubt, self._offered)

    def _chance_of_undo(self) -> float:
        doubt = self.text.steps[-1].doubt if self.text.steps else 0.0
        return min(max(doubt, PRIORS.least_undo), PRIORS.most_undo)


def _odds(probability: float) -> float:
    return probability / (1 - probability)
