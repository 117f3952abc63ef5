"""From a causal language model's next token to the next whole word, in one forward pass.

The model gives the probability of a word's first token f(w). The language's word list, with its shares U, divides that
among the words which begin with the same token:

    P(w | text) = P(f(w) | text) · U(w) / Σ U(v) over the v with f(v) = f(w)

This is summed over the word with and without a capital. People who type slowly often leave out full stops, so the
words that would follow one are added, as far as the model expects the sentence to end.
"""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from rtbci.base.arrays import Floats
from rtbci.language import model_files
from rtbci.language.transformer import Rows, Tokens, family_of, read_weights
from rtbci.language.words import WordList

UNMARKED_ENDS = 0.5  # a guess at the share of sentences that are ended without a mark
_END_MARKS = ".?!"
# Put before the text, to tell the model that this is talk, and not a page from the web. Model-written.
_OPENINGS = {
    "en": "Things that I said at home today:\n\nGood morning, how are you? I am fine, thanks. "
    "Can you help me with this? That would be nice. What did they say? Let me know if you need anything."
}
_PLAIN_OPENING = "-"
_SENTENCE_START = re.compile(r"(?:^|[.?!] )\w")


def as_prose(text: str, language: str) -> str:
    """A board has one letter case, and a model reads the usual mixture best."""
    if text.isupper() or text.islower():
        text = _SENTENCE_START.sub(lambda start: start.group().upper(), text.lower())
    return re.sub(r"\bi\b", "I", text) if language == "en" else text


class NextWordPredictor:
    def __init__(self, name: str, language: str, words: WordList) -> None:
        from tokenizers import Tokenizer

        config = model_files.read_json(name, model_files.CONFIG)
        family = family_of(config)  # before any large download
        tokenizer: Any = Tokenizer.from_file(str(model_files.find_file(name, model_files.TOKENIZER)))
        self._tokenizer = tokenizer.compile() if hasattr(tokenizer, "compile") else tokenizer  # from version 1 on
        self._transformer = family(config, read_weights(model_files.weight_files(name)))
        self._language = language
        self._start: Tokens = () if config.get("bos_token_id") is None else (config["bos_token_id"],)
        self._end_tokens = self._first_tokens(_END_MARKS)
        self._forms = []  # each word's first token, and its part of that token's probability
        for spellings in words.words, [word.capitalize() for word in words.words]:
            tokens = np.array(self._first_tokens([f" {spelling}" for spelling in spellings]))
            self._forms.append((tokens, words.shares / np.bincount(tokens, words.shares)[tokens]))

    def shares_after(self, texts: Sequence[str]) -> Floats:
        """(texts, words): how likely each word is to come next, up to a factor for each text."""
        opening = _OPENINGS.get(self._language, _PLAIN_OPENING)
        whole = [f"{opening} {as_prose(text, self._language)}".rstrip() for text in texts]
        ended = [f"{text}." if text[-1].isalnum() else text for text in whole]
        probabilities = self._transformer.next_token_probabilities([self._tokens(text) for text in whole + ended])
        as_typed, after_end = np.split(probabilities, 2)
        next_tokens: Rows = as_typed + UNMARKED_ENDS * as_typed[:, self._end_tokens].sum(1, keepdims=True) * after_end
        shares: Floats = np.sum([next_tokens[:, tokens] * parts for tokens, parts in self._forms], axis=0)
        return shares

    def _tokens(self, text: str) -> Tokens:
        return (*self._start, *self._tokenizer.encode(text, add_special_tokens=False).ids)

    def _first_tokens(self, endings: Sequence[str]) -> list[int]:
        """Each is encoded after a word, because some tokenizers treat the start of a text differently."""
        before = len(self._tokenizer.encode("a", add_special_tokens=False).ids)
        encodings = self._tokenizer.encode_batch([f"a{ending}" for ending in endings], add_special_tokens=False)
        return [ids[min(before, len(ids) - 1)] for ids in (encoding.ids for encoding in encodings)]
