"""The next word, as a causal language model predicts it from the text so far.

The model runs in a process of its own (sentence_process.py). Texts are sent ahead with `prepare`, and `predict` uses
whatever has come back, so neither waits. Until an answer is there, and after any failure, the word list serves.
"""

import json
import os
import subprocess
import sys
import threading
import weakref
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from itertools import islice

import numpy as np

from rtbci.base.errors import log
from rtbci.base.threads import JobQueue
from rtbci.language.choices import SPACE, word_begun
from rtbci.language.model_files import check_model_name
from rtbci.language.words import Vocabulary, WordList, word_list

# Guesses. benchmarks/sentence_model.py measures the outcome.
SENTENCE_WEIGHT = 0.85  # the rest goes to the word list
PREDICTED_WORDS = 40_000  # the language's commonest; rarer ones are left to its list
CONTEXT_CHARS = 160  # the model reads once to twice as much of a long text
MOST_PREPARED = 16  # texts in one request
MOST_KEPT = 64  # answers
SHARE_TYPE = np.dtype("<f4")
_ENVIRONMENT = {
    # One core is left for decisions.
    **dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"], "1"),
    "TOKENIZERS_PARALLELISM": "false",
    "HF_HUB_DISABLE_TELEMETRY": "1",
}


@cache
def predicted_words(language: str) -> WordList:
    return word_list(language).commonest(PREDICTED_WORDS)


def _finished_words(text: str) -> str:
    """What the model reads. Its start moves seldom, so that the model can go on from what it has read."""
    text = text.replace(SPACE, " ")
    text = text.removesuffix(word_begun(text))
    start = max(0, len(text) // CONTEXT_CHARS - 1) * CONTEXT_CHARS
    words = text[start:].encode(errors="replace").decode().split()
    return " ".join(words[1:] if start else words)


class SentenceModel:
    """Get one from `sentence_model`. Its process ends when nothing refers to it any more."""

    def __init__(self, name: str, language: str) -> None:
        self.failure: str | None = None
        self.language = language
        self._name = name
        self._words = predicted_words(language)
        self._answers: dict[str, WordList] = {}  # by text, the least recently wanted first
        self._wanted: list[str] = []
        self._lock = threading.Lock()
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "rtbci.language.sentence_process", name, language],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | _ENVIRONMENT,
        )
        self._ending = weakref.finalize(self, _end, self._process)
        self._jobs = JobQueue("sentences")
        self._jobs.submit(lambda: self._exchange([]))

    def prepare(self, texts: Iterable[str]) -> None:
        """Have the next word predicted for the first few of these, in place of any texts that still wait."""
        wanted = list(islice(dict.fromkeys(map(_finished_words, texts)), MOST_PREPARED))
        with self._lock:
            self._wanted = wanted
            for text in self._answers.keys() & wanted:
                self._answers[text] = self._answers.pop(text)
        if not (self.failure or self._jobs.waiting):
            self._jobs.submit(self._ask)

    def predict(self, text: str) -> Vocabulary | None:
        """For the word begun or about to begin, with the word list mixed in. None unless the answer is there."""
        with self._lock:
            answer = self._answers.get(_finished_words(text))
        if answer is None:
            return None
        return Vocabulary((SENTENCE_WEIGHT, answer), (1 - SENTENCE_WEIGHT, word_list(self.language)))

    def wait(self, timeout_s: float) -> None:
        """Until all is answered, for runs that are faster than real time. A model that takes longer is given up."""
        try:
            self._jobs.submit(self._ask).result(timeout_s)
        except TimeoutError:
            self._fail(f"it gave no answer within {timeout_s:g} s.")

    def _ask(self) -> None:
        with self._lock:
            texts = [text for text in self._wanted if text not in self._answers]
        if texts and not self.failure:
            self._exchange(texts)

    def _exchange(self, texts: list[str]) -> None:
        """With no texts, it reads the reply that follows loading."""
        requests, replies = self._process.stdin, self._process.stdout
        assert requests and replies
        try:
            if texts:
                requests.write(json.dumps(texts).encode() + b"\n")
                requests.flush()
            if failure := json.loads(replies.readline()):
                return self._fail(failure)
            raw = replies.read(len(texts) * len(self._words) * SHARE_TYPE.itemsize)
            shares = np.frombuffer(raw, SHARE_TYPE).reshape(len(texts), len(self._words))
        except (OSError, ValueError):
            return self._fail("its process has ended.")
        if not (np.isfinite(shares).all() and shares.any(axis=1).all()):
            return self._fail("it gives no usable probabilities. Its files may be damaged.")
        answers = {text: self._words.with_shares(own.astype(float)) for text, own in zip(texts, shares, strict=True)}
        with self._lock:
            self._answers = dict(list((self._answers | answers).items())[-MOST_KEPT:])

    def _fail(self, cause: str) -> None:
        if not self.failure:
            self.failure = f'the sentence model "{self._name}" is not in use, and the word list serves: {cause}'
            if self._ending.alive:  # otherwise the program itself is ending
                log.warning("%s", self.failure)
        self._process.kill()


def _end(process: "subprocess.Popen[bytes]") -> None:
    process.kill()
    process.wait()
    for pipe in process.stdin, process.stdout:
        with suppress(OSError):  # a request that was never read
            if pipe:
                pipe.close()


_running = weakref.WeakValueDictionary[tuple[str, str], SentenceModel]()
_starting = threading.Lock()


def sentence_model(name: str, language: str) -> SentenceModel:
    """Starts it, unless this program runs it already: in `rtbci start` the speller and the service both name it.

    Raises `InputError` without the extra `sentences`, or if `name` can be no model's.
    """
    check_model_name(name)
    with _starting:
        model = _running.get((name, language))
        if model is None or model.failure:
            model = _running[name, language] = SentenceModel(name, language)
    return model
