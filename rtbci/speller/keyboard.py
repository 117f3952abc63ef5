"""What the person's choices do, and what they are likely to choose next."""

from dataclasses import dataclass

import numpy as np

from rtbci.base.arrays import Floats
from rtbci.engine.speller_settings import CALL, CLEAR, REST, SPEAK, WAKE
from rtbci.language.choices import UNDO, written
from rtbci.language.prior import LanguageModel
from rtbci.language.sentences import SentenceModel, sentence_model
from rtbci.language.words import Vocabulary, word_list
from rtbci.speller.board import Board, Cell
from rtbci.speller.text import Step, TypedText


@dataclass(frozen=True)
class CommandPriors:
    """Round guesses about mistakes and commands. benchmarks/calls.py measures what those for CALL give."""

    least_undo: float = 0.02  # people also change their minds
    most_undo: float = 0.4
    retyped: float = 0.2  # how much of its prior a choice keeps once it has been undone
    command: float = 0.002  # the prior of each command on a board for spelling, and of CALL on any
    speak_after_sentence: float = 0.2
    link_within_sentence: float = 0.0005  # as rare as a digit, so that links cost typing next to nothing
    link_between_sentences: float = 0.005
    link_from_phrases: float = 0.05
    call_per_idle_odds: float = 0.001
    most_call: float = 0.2
    confirmation: float = 0.3  # the prior of REST or CALL when it has been chosen once


PRIORS = CommandPriors()
# A choice of these with more doubt must be made again. A mistaken rest takes long to wake from.
MOST_DOUBT = {REST: 0.0, CALL: 0.0101}


class Keyboard:
    """The text, the commands, and which board the person is on."""

    def __init__(self, text: TypedText, language: str, language_model: str | None) -> None:
        self.text = text
        self.resting = False
        self.confirming: str | None = None  # a command that has been chosen once
        self.board_name = ""  # the first board, if there is none of this name
        self.to_speak: str | None = None
        self._came_from: str | None = None  # if the last choice was a link
        self._offered: list[str] = []
        self._undone: Step | None = None
        self.use_language(language)
        self.sentences = sentence_model(language_model, language) if language_model else None

    def use_language(self, language: str) -> None:
        self._language = language
        self._language_words = word_list(language)
        self._model = LanguageModel(language)

    def offer(self, board: Board) -> tuple[tuple[Cell, ...], Floats]:
        """The cells for the next selection, and the prior of each."""
        typed = self.text.typed
        passed_over = self.text.passed_over()
        sentences = self.sentences if self.sentences and self.sentences.language == self._language else None
        self._model.vocabulary = self._vocabulary(sentences)
        words = self._model.completions(board.choices, typed, board.word_places, passed_over)
        self._offered = list(dict.fromkeys(map(board.word_choice, words)))
        cells = board.cells(self._offered)
        choices = [cell.choice for cell in cells if cell.kind != "blank"]
        if board.spells:
            weights = self._word_weights([choice for choice in choices if not board.is_command(choice)], passed_over)
            weights |= self._command_weights(board)
        else:
            weights = dict.fromkeys(choices, 1 / max(1, len(choices) - len(board.links) - 1))
            weights |= dict.fromkeys(board.links, PRIORS.link_from_phrases) | {CALL: PRIORS.command}
        if self._undone and self._undone.choice in weights:
            weights[self._undone.choice] *= PRIORS.retyped
        if UNDO in weights and (typed or self.text.steps):
            weights[UNDO] = max(weights[UNDO], odds(self._chance_of_undo()) * sum(weights.values()))
        if self.confirming and self.confirming in weights:
            weights[self.confirming] = odds(PRIORS.confirmation) * sum(weights.values())
        if sentences:  # the next board is drawn the moment that a choice is made, so its words are asked for now
            likeliest_first = sorted(weights, key=weights.__getitem__, reverse=True)
            writing = [choice for choice in likeliest_first if choice != UNDO and not board.is_command(choice)]
            sentences.prepare([typed, *(self._text_after(choice, board) for choice in writing)])
        prior = np.array([weights.get(cell.choice, 0.0) for cell in cells])
        return cells, prior / prior.sum()

    def press(self, choice: str, doubt: float, board: Board) -> bool:
        """Carry out a choice, or return False if it must first be made again.

        `doubt` is the chance that the person wanted another.
        """
        confirming = self.confirming
        came_from = self._came_from
        self.confirming = self._came_from = self._undone = None
        if doubt > MOST_DOUBT.get(choice, 1.0) and choice != confirming:
            self.confirming = choice
            return False
        if choice in (REST, WAKE):
            self.resting = choice == REST
        elif choice == CALL:
            self.text.calling = True
        elif choice == SPEAK:
            self.to_speak = self.text.last_sentence().lower() or None  # voices spell out capitals
        elif choice == CLEAR:
            self.text.clear(choice, doubt)
        elif choice in board.links:
            self._came_from = board.name
            self.board_name = choice
        elif choice == UNDO and came_from:
            self.board_name = came_from
        elif choice == UNDO:
            if not confirming:
                self._undone = self.text.undo()
        else:
            self._write(choice, doubt, board)
        return True

    def _write(self, choice: str, doubt: float, board: Board) -> None:
        if board.cell(choice).kind == "phrase":
            self.to_speak = choice.lower() if choice.isupper() else choice
        self.text.change(self._text_after(choice, board), choice, doubt, self._offered)

    def _text_after(self, choice: str, board: Board) -> str:
        full_stop = "." if board.is_standard_phrase(choice) else ""  # or SPEAK would say it again with the next words
        return written(self.text.typed, choice + full_stop)

    def _vocabulary(self, sentences: SentenceModel | None) -> Vocabulary:
        """Beside a sentence model the person's own words count half, since it knows their common words better."""
        predicted = sentences and sentences.predict(self.text.typed)
        if not predicted:
            return self.text.vocabulary(self._language_words)
        return Vocabulary((0.5, predicted), (0.5, self.text.vocabulary(predicted)))

    def _word_weights(self, choices: list[str], passed_over: set[str]) -> dict[str, float]:
        prior = self._model.prior(choices, self.text.typed, passed_over, undo=0)
        return dict(zip(choices, prior.tolist(), strict=True))

    def _command_weights(self, board: Board) -> dict[str, float]:
        typed = self.text.typed.rstrip()
        ends_sentence = typed.endswith((".", "?", "!", "؟"))
        weights = {choice: PRIORS.command for choice in board.choices if board.is_command(choice)}
        link = PRIORS.link_between_sentences if ends_sentence or not typed else PRIORS.link_within_sentence
        weights |= dict.fromkeys(board.links, link)
        if SPEAK in weights and ends_sentence:
            weights[SPEAK] = PRIORS.speak_after_sentence
        return weights

    def _chance_of_undo(self) -> float:
        doubt = self.text.steps[-1].doubt if self.text.steps else 0.0
        return min(max(doubt, PRIORS.least_undo), PRIORS.most_undo)


def with_call_in_reach(cells: tuple[Cell, ...], prior: Floats, idle_probability: float) -> Floats:
    """The longer nobody attends, the more evidence every choice needs. That for CALL must not grow out of reach."""
    least = min(PRIORS.call_per_idle_odds * odds(idle_probability), PRIORS.most_call)
    raised = np.maximum(prior, [least * (cell.choice == CALL) for cell in cells])
    return raised / float(raised.sum())


def odds(probability: float) -> float:
    return probability / (1 - probability)
