"""Words and their frequencies, held so that a prefix is looked up in microseconds."""

import copy
import gzip
import json
from collections.abc import Mapping, Sequence
from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from rtbci.base.arrays import Floats, Indices
from rtbci.language.alphabets import word_file

WORD_BYTES = 32  # of UTF-8; words of this length or more are left out
_AFTER_EVERY_LETTER = b"\xff"  # no UTF-8 text has this byte

Words = NDArray[np.bytes_]


def _encoded(texts: Sequence[str], ending: bytes = b"") -> Words:
    """Texts are cut at one byte more than a word may have, so a longer one matches no word."""
    return np.array([text.encode(errors="replace") + ending for text in texts], f"S{WORD_BYTES}")


def _running_shares(counts: Floats) -> Floats:
    return np.concatenate([[0.0], np.cumsum(counts / (counts.sum() or 1.0))])


class WordList:
    """Lower-case words, each with its share of running text."""

    def __init__(self, words: Words, counts: Floats) -> None:
        if not (words[:-1] <= words[1:]).all():
            order = np.argsort(words)
            words, counts = words[order], counts[order]
        self._words = words
        self._share_before = _running_shares(counts)

    @classmethod
    def from_counts(cls, counts: Mapping[str, float]) -> "WordList":
        words = [word for word in counts if len(word.encode(errors="replace")) < WORD_BYTES]
        return cls(_encoded(words), np.array([counts[word] for word in words], float))

    def __len__(self) -> int:
        return len(self._words)

    @property
    def words(self) -> list[str]:
        """In the order of `shares`."""
        return [word.decode() for word in self._words.tolist()]

    @property
    def shares(self) -> Floats:
        return np.diff(self._share_before)

    def commonest(self, count: int) -> "WordList":
        kept = np.sort(np.argsort(-self.shares, kind="stable")[:count])
        return WordList(self._words[kept], self.shares[kept])

    def with_shares(self, shares: Floats) -> "WordList":
        """The same words, as likely as something else has found them."""
        other = copy.copy(self)
        other._share_before = _running_shares(shares)  # noqa: SLF001
        return other

    def share_beginning(self, prefixes: Sequence[str]) -> Floats:
        """For each prefix, the share of the words that begin with it."""
        return self._share_between(*self._ranges(prefixes))

    def share_of(self, words: Sequence[str]) -> Floats:
        keys = _encoded(words)
        return self._share_between(self._words.searchsorted(keys), self._words.searchsorted(keys, "right"))

    def likeliest(self, prefix: str, count: int) -> list[str]:
        """Up to `count` words that begin with `prefix`, in no particular order."""
        (start,), (stop,) = self._ranges([prefix])
        shares = np.diff(self._share_before[start : stop + 1])
        best = np.argpartition(-shares, count)[:count] if count < len(shares) else np.arange(len(shares))
        return [word.decode() for word in self._words[start + best].tolist()]

    def _share_between(self, starts: Indices, stops: Indices) -> Floats:
        shares: Floats = self._share_before[stops] - self._share_before[starts]
        return shares

    def _ranges(self, prefixes: Sequence[str]) -> tuple[Indices, Indices]:
        first, last = _encoded(prefixes), _encoded(prefixes, _AFTER_EVERY_LETTER)
        return self._words.searchsorted(first), self._words.searchsorted(last)


def _numbers_at(text: NDArray[np.uint8], starts: Indices) -> Floats:
    """The whole numbers that begin at `starts`."""
    numbers = np.zeros(len(starts))
    places = starts
    unfinished = np.arange(len(starts))
    while len(unfinished):
        digits = text[places] - np.uint8(ord("0"))
        going_on = digits < 10
        places, unfinished = places[going_on] + 1, unfinished[going_on]
        numbers[unfinished] = 10 * numbers[unfinished] + digits[going_on]
    return numbers


def parse_counts(raw: bytes) -> WordList:
    """Read a JSON object of words and counts.

    The usual layout, `"word": 123` with no escapes, is read without making a Python object for each word.
    """
    text = np.frombuffer(raw + bytes(WORD_BYTES), np.uint8)
    quotes = np.flatnonzero(text == ord('"'))
    starts, stops = quotes[0::2] + 1, quotes[1::2]
    if b"\\" in raw or not ((text[stops + 1] == ord(":")) & (text[stops + 2] == ord(" "))).all():
        return WordList.from_counts(json.loads(raw))
    kept = stops - starts < WORD_BYTES
    starts, stops = starts[kept], stops[kept]
    letters = sliding_window_view(text, WORD_BYTES)[starts]
    letters *= np.arange(WORD_BYTES, dtype=np.uint8) < (stops - starts).astype(np.uint8)[:, None]
    return WordList(letters.view(f"S{WORD_BYTES}").ravel(), _numbers_at(text, stops + len('": ')))


@cache
def word_list(language: str) -> WordList:
    """The language's list, from pyspellchecker's files."""
    return parse_counts(gzip.decompress(word_file(language).read_bytes()))


class Vocabulary:
    """Several word lists as one, such as a language's and a person's own. The weights add up to 1."""

    def __init__(self, *weighted_lists: tuple[float, "WordList | Vocabulary"]) -> None:
        self._lists = weighted_lists

    def share_beginning(self, prefixes: Sequence[str]) -> Floats:
        return sum((weight * words.share_beginning(prefixes) for weight, words in self._lists), np.zeros(len(prefixes)))

    def share_of(self, wanted: Sequence[str]) -> Floats:
        return sum((weight * words.share_of(wanted) for weight, words in self._lists), np.zeros(len(wanted)))

    def likeliest(self, prefix: str, count: int) -> list[str]:
        """Up to `count` words that begin with `prefix`, the likeliest first."""
        found = sorted({word for _, words in self._lists for word in words.likeliest(prefix, count)})
        return [found[place] for place in np.argsort(-self.share_of(found), kind="stable")[:count]]
