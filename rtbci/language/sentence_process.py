"""The sentence model's own process: `python -m rtbci.language.sentence_process MODEL LANGUAGE`.

It reads a JSON list of texts from each line of its input. Each reply is a JSON line, which is null or else the message
of a failure. The first reply follows loading. Each later one is followed by float32 shares, (texts, words).
"""

import json
import os
import queue
import signal
import sys
from typing import BinaryIO

from rtbci.base.errors import InputError
from rtbci.base.threads import Worker
from rtbci.language.next_words import NextWordPredictor
from rtbci.language.sentences import SHARE_TYPE, predicted_words

NICENESS = 5  # decisions and the page come first


def _reply(pipe: BinaryIO, failure: str | None, shares: bytes = b"") -> None:
    pipe.write(json.dumps(failure).encode() + b"\n" + shares)
    pipe.flush()


def main(name: str, language: str) -> None:
    pipe = sys.stdout.buffer
    sys.stdout = sys.stderr  # whatever a library prints must not pass for a reply
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl+C is for the parent
    if sys.platform != "win32":
        os.nice(NICENESS)
    requests = queue.SimpleQueue[bytes]()

    def read_requests(_: object) -> None:
        for line in sys.stdin.buffer:
            requests.put(line)
        os._exit(0)  # the parent has gone, perhaps in the middle of a download

    try:
        Worker("requests", read_requests)
        predictor = NextWordPredictor(name, language, predicted_words(language))
        predictor.shares_after([""])  # so that a model which cannot run fails now
        _reply(pipe, None)
        while True:
            _reply(pipe, None, predictor.shares_after(json.loads(requests.get())).astype(SHARE_TYPE).tobytes())
    except InputError as error:
        _reply(pipe, str(error))
    except Exception as error:  # only its kind, since its message could quote what was typed
        _reply(pipe, f"it failed with {type(error).__name__}. Its files may be damaged, or too large for the memory.")
    finally:
        os._exit(1)  # a plain exit would wait for the thread that holds stdin


if __name__ == "__main__":
    main(*sys.argv[1:])
