"""The text being typed, the steps that undo takes back, the texts before it, and the words that this person uses."""

import re
from collections import Counter
from itertools import pairwise
from typing import Annotated

from pydantic import BaseModel, Field

from rtbci.language.choices import word_begun
from rtbci.language.words import Vocabulary, WordList

MOST_UNDO_STEPS = 200
MOST_OWN_ENTRIES = 20_000  # words, and as many pairs; the rarest go first
# How many words of their own, or followers of one word, count for as much as the language's list.
OWN_WORDS_HALFWAY, FOLLOWERS_HALFWAY = 300, 6
LARGEST_OWN_WEIGHT = 0.5
_WORD = re.compile(r"[^\W\d_]+(?:['-][^\W\d_]+)*")

_Counts = dict[str, Annotated[int, Field(gt=0, lt=2**53)]]


class Step(BaseModel):
    """One selection's change to the end of the text."""

    choice: str
    removed: str
    added: str
    doubt: float = Field(0.0, ge=0, le=1)  # the chance that the text was wrong after it
    passed_over: list[str] = []  # the words that were on offer instead


class TypedText(BaseModel):
    """All that a speller keeps from one run to the next. A word counts as the person's own once it is finished."""

    version: int = Field(1, ge=1, le=1)
    typed: str = ""
    steps: list[Step] = []
    history: list[str] = []  # the texts that have been cleared away, the oldest first
    own_words: _Counts = {}  # from those texts
    own_pairs: _Counts = {}  # "first second"
    calling: bool = False  # kept, so that no restart silences a call for help

    def change(self, new: str, choice: str, doubt: float, passed_over: list[str]) -> None:
        kept = shared_length(self.typed, new)
        step = Step(choice=choice, removed=self.typed[kept:], added=new[kept:], doubt=doubt, passed_over=passed_over)
        self.steps = [*self.steps[1 - MOST_UNDO_STEPS :], step]
        self.typed = new

    def clear(self, choice: str, doubt: float) -> None:
        if self.typed:
            self.history.append(self.typed)
        self._count(self.typed, +1)
        self.change("", choice, doubt, [])

    def undo(self) -> Step | None:
        """Take back the last step. Beyond the steps that are kept, take back a character."""
        if not self.steps:
            self.typed = self.typed[:-1]
            return None
        step = self.steps.pop()
        if step.removed and not self.typed:  # the text was cleared
            self._count(step.removed, -1)
            if self.history[-1:] == [step.removed]:
                self.history.pop()
        self.typed = self.typed.removesuffix(step.added) + step.removed
        return step

    def passed_over(self) -> set[str]:
        """The words that were offered for the word begun, and not taken."""
        letters = len(word_begun(self.typed))
        return {word for step in self.steps[-letters:] for word in step.passed_over} if letters else set()

    def last_sentence(self) -> str:
        return re.split(r"(?<=[.?!؟])\s+", self.typed.strip())[-1]

    def vocabulary(self, language_words: WordList | Vocabulary) -> Vocabulary:
        """The language's words, mixed with the person's own and with those that they put after the last one.

        P(word) = f · P_followers + (1 − f) · (w · P_own + (1 − w) · P_language), where f and w grow with their counts.
        """
        words = _words_in(self.typed.removesuffix(word_begun(self.typed)))
        own = Counter(self.own_words) + Counter(words)
        pairs = Counter(self.own_pairs) + Counter(map(" ".join, pairwise(words)))
        last = f"{words[-1]} " if words else " "
        followers = Counter({pair.removeprefix(last): count for pair, count in pairs.items() if pair.startswith(last)})
        own_weight = _weight(own, OWN_WORDS_HALFWAY)
        follower_weight = _weight(followers, FOLLOWERS_HALFWAY)
        return Vocabulary(
            ((1 - follower_weight) * (1 - own_weight), language_words),
            ((1 - follower_weight) * own_weight, WordList.from_counts(own)),
            (follower_weight, WordList.from_counts(followers)),
        )

    def _count(self, text: str, sign: int) -> None:
        words = _words_in(text)
        self.own_words = _updated(self.own_words, words, sign)
        self.own_pairs = _updated(self.own_pairs, list(map(" ".join, pairwise(words))), sign)


def shared_length(text: str, other: str) -> int:
    """How many characters at their starts are the same. Texts differ near their ends, so it searches from there."""
    length = min(len(text), len(other))
    while text[:length] != other[:length]:
        length -= 1
    return length


def _words_in(text: str) -> list[str]:
    return _WORD.findall(text.lower())


def _weight(counts: Counter[str], halfway: int) -> float:
    return min(LARGEST_OWN_WEIGHT, counts.total() / (counts.total() + halfway))


def _updated(counts: dict[str, int], entries: list[str], sign: int) -> dict[str, int]:
    # New entries come first, so that among equally rare ones the oldest are dropped.
    total = Counter(entries) + Counter(counts) if sign > 0 else Counter(counts) - Counter(entries)
    return dict(total.most_common(MOST_OWN_ENTRIES))
