"""How likely each choice on a board is, given the text so far.

The model is a unigram model of words. With S(x) the share of running text whose words begin with x, and W(x) the
share of the word x itself, the choices after the word begun b weigh

    a letter c:         S(b c) + u (1 − unlisted_end) / letters,  where u = unlisted_words · unlisted_letter^len(b)
    the word's end:     W(b) + u · unlisted_end, divided between the space and the punctuation
    a word w on offer:  W(w) (1 − overlooked), which the letter that leads to w loses

The weights are normalised, undo takes its share, and the result is mixed with a uniform prior.
"""

import re
import unicodedata
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from rtbci.base.arrays import Floats
from rtbci.language.alphabets import alphabet
from rtbci.language.choices import SENTENCE_MARKS, SPACE, UNDO, is_word, word_begun
from rtbci.language.words import WORD_BYTES, Vocabulary, word_list


@dataclass(frozen=True)
class PriorTuning:
    """Round guesses about what people type, fitted to no text."""

    unlisted_words: float = 0.02  # the share of words that no list has
    unlisted_letter: float = 0.08  # the chance of any one letter in such a word
    unlisted_end: float = 0.2  # that it ends after any letter
    mark_after_word: float = 0.08  # that punctuation follows a word
    mark_after_space: float = 0.02  # the same after a completed word, which ends in a space
    digit_after_digit: float = 0.5
    phrase: float = 0.01  # of each phrase or command, between words
    overlooked: float = 0.05  # that a word on offer is spelt out all the same
    undo: float = 0.02
    uniform_share: float = 0.03  # over all choices, so that anything can be typed


TUNING = PriorTuning()
_LETTERS_AT_END = re.compile(r"[^\W\d_]*$")


class LanguageModel:
    """Predicts from the word begun. Works for any board: a plain letter also stands for its accented forms."""

    def __init__(self, language: str) -> None:
        self.vocabulary = Vocabulary((1.0, word_list(language)))
        self._plain = {letter: unicodedata.normalize("NFD", letter)[0] for letter in alphabet(language)}

    def prior(
        self, choices: Sequence[str], context: str, passed_over: Collection[str] = (), undo: float = TUNING.undo
    ) -> Floats:
        """(choices,), adding up to 1. `passed_over` are words that were on offer for this word, and not taken."""
        begun = word_begun(context[-WORD_BYTES:].replace(SPACE, " ")).lower()
        names = [choice.lower() for choice in choices]
        weights = self._weights(names, begun, [word.lower().removesuffix(SPACE) for word in passed_over])
        if not begun:
            is_phrase = [len(name) > 1 and not is_word(name) for name in names]
            weights[is_phrase] = TUNING.phrase * (weights.sum() or 1.0)
        prior = _normalised(weights)
        if UNDO in names and context:
            prior *= 1 - undo
            prior[names.index(UNDO)] = undo
        return _normalised((1 - TUNING.uniform_share) * prior + TUNING.uniform_share / len(names))

    def completions(self, choices: Sequence[str], context: str, count: int, passed_over: Collection[str]) -> list[str]:
        """Up to `count` words, in lower case, that would each save a selection or more. The likeliest is first."""
        begun = word_begun(context[-WORD_BYTES:]).lower()
        unwanted = {word.lower().removesuffix(SPACE) for word in passed_over} | {begun}
        stem, spellings = self._spellings(begun, self._forms([choice.lower() for choice in choices]))
        found = [word for prefix in spellings for word in self.vocabulary.likeliest(prefix, count + len(unwanted))]
        ranked = [stem + found[place] for place in np.argsort(-self.vocabulary.share_of(found), kind="stable")]
        return [word for word in ranked if word not in unwanted and " " not in word][:count]

    def _weights(self, names: list[str], begun: str, passed_over: list[str]) -> Floats:
        """(choices,): the weights of the module's docstring, where `following` is S(b c) and `unlisted` is u."""
        forms = self._forms(names)
        stem, spellings = self._spellings(begun, forms)
        length = len(begun) - len(stem)
        # Whatever may come next in a listed word; "" is its end.
        endings = [form for own in forms.values() for form in own]
        shares = self.vocabulary.share_beginning([prefix + ending for prefix in spellings for ending in endings])
        following = dict(zip(endings, shares.reshape(len(spellings), len(endings)).sum(0).tolist(), strict=True))
        following[""] = float(self.vocabulary.share_of(spellings).sum())

        unlisted = TUNING.unlisted_words * TUNING.unlisted_letter**length
        offered = {name[:-1].replace(SPACE, " "): name for name in names if is_word(name)}
        weights: dict[str, float] = {}
        for word in dict.fromkeys([*offered, *passed_over]):
            listed = word.removeprefix(stem)
            continues_begun = word.startswith(begun) or listed.startswith(tuple(spellings))
            if continues_begun:
                taken = (1 - TUNING.overlooked) * self.vocabulary.share_of([listed]).item()
                if (ending := listed[length : length + 1]) in following:
                    following[ending] = max(0.0, following[ending] - taken)
                if word in offered:
                    weights[offered[word]] = taken or unlisted

        letters = [name for name in forms if name.isalpha()]
        weights |= {name: sum(following[form] for form in own) for name, own in forms.items()}
        for name in letters:
            weights[name] += unlisted * (1 - TUNING.unlisted_end) / len(letters)
        if begun:
            ends = following[""] + unlisted * TUNING.unlisted_end if length else sum(weights.values())
            weights[SPACE] = ends * (1 - TUNING.mark_after_word)
            punctuation = ends * TUNING.mark_after_word
        else:
            punctuation = TUNING.mark_after_space * sum(weights.values())
        _share_out(weights, [name for name in forms if name in SENTENCE_MARKS], punctuation)
        if begun[-1:].isdigit():
            odds = TUNING.digit_after_digit / (1 - TUNING.digit_after_digit)
            _share_out(weights, [name for name in forms if name.isdigit()], odds * sum(weights.values()))
        return np.array([weights.get(name, 0.0) for name in names])

    def _forms(self, names: list[str]) -> dict[str, list[str]]:
        """For each single character on the board, the letters of the language that it stands for."""
        forms = {name: [name] for name in names if len(name) == 1 and name not in (SPACE, UNDO)}
        for letter, plain in self._plain.items():
            if letter not in forms and plain in forms:
                forms[plain].append(letter)
        return forms

    def _spellings(self, begun: str, forms: dict[str, list[str]]) -> tuple[str, list[str]]:
        """A stem to set aside, as the `l'` of `l'eau`, and the ways in which listed words spell the rest."""
        for start in dict.fromkeys([0, len(_LETTERS_AT_END.sub("", begun))]):
            spellings = [""]
            for letter in begun[start:]:
                longer = [prefix + form for prefix in spellings for form in forms.get(letter, [letter])]
                shares = self.vocabulary.share_beginning(longer)
                spellings = [prefix for prefix, share in zip(longer, shares, strict=True) if share > 0]
            if spellings:
                break
        return begun[:start], spellings


def _share_out(weights: dict[str, float], names: list[str], weight: float) -> None:
    for name in names:
        weights[name] += weight / len(names)


def _normalised(weights: Floats) -> Floats:
    total = weights.sum()
    return weights / total if total > 0 else np.full(len(weights), 1 / len(weights))
