"""What a sentence model saves a typist who makes no mistakes.

Needs the extra `sentences`, and downloads the model. Others can be named on the command line.
"""

import json
import math
import sys

from benchmarks.common import table
from benchmarks.typing_rate import SENTENCE_MODEL, TEXT, WaitingSpeller
from rtbci.simulation.typist import wanted_choice

# Model-written.
TEXTS = {
    "en": TEXT,
    "de": "bitte mach das licht im flur aus ich möchte heute abend früher schlafen gehen wann kommt deine mutter ",
    "fr": "je voudrais un peu plus de lait dans mon café nous pouvons aller au parc demain si tu as le temps ",
    "ru": "пожалуйста открой дверь и включи свет я хочу немного воды когда ты придёшь завтра ",
}


def type_text(language: str, language_model: str | None) -> tuple[float, float]:
    """Bits and selections a character."""
    text = TEXTS[language]
    speller = WaitingSpeller(language=language, language_model=language_model, calibrated=True)
    bits = 0.0
    selections = 0
    while True:
        marker = json.loads(speller.next_trial().marker)
        if (choice := wanted_choice(text, speller.text, tuple(marker["choices"]))) is None:
            return bits / len(text), selections / len(text)
        selections += 1
        bits -= math.log2(marker["prior"][marker["choices"].index(choice)])
        speller.choose(choice)


def main() -> None:
    def row(language_model: str | None) -> list[str]:
        figures = [type_text(language, language_model) for language in TEXTS]
        cells = [f"{bits:.2f}, {selections:.2f}" for bits, selections in figures]
        return [language_model or "The word list alone", *cells]

    header = ["Model", *TEXTS]
    table("Bits, and selections, a character", header, map(row, [None, *(sys.argv[1:] or [SENTENCE_MODEL])]))


if __name__ == "__main__":
    main()
