"""How often someone who looks away calls for help by mistake, and how long a real call takes after that.

The typists are those of benchmarks/typists.py, and go through the real pipeline.
"""

from itertools import takewhile

import rtbci
from benchmarks.common import table
from benchmarks.typing_rate import model_for, typist_for
from benchmarks.typists import HABITS, Habits
from rtbci.simulation.session import run_session
from rtbci.simulation.typist import Typist
from rtbci.speller import Speller, SpellerSettings
from rtbci.streams.types import Marker

P300_UV = 13.0
IDLE_S = 3600.0
LONGEST_CALL_S = 300.0
# Each with its layout, and the choices that lead to it. In the middle of a word, the prior is most peaked.
BOARDS = (
    ("Letters", "grid", "BEC"),
    ("Resting", "grid", ["REST"]),
    ("Yes or no", "grid", ["YES/NO"]),
    ("Letters, one at a time", "rsvp", "BEC"),
)


class Caller(Typist):
    """Looks away until it needs help."""

    needs_help = False

    def _choose(self, trial: Marker) -> str | None:
        return "CALL" if self.needs_help else None


def measure(habits: Habits, layout: str, choices: str | list[str]) -> tuple[int, int, float | None]:
    """The false calls and other selections of an idle hour, and the seconds that a call then takes."""
    settings = SpellerSettings(layout=layout)
    model = model_for(P300_UV, habits, settings)
    speller = Speller(settings, calibrated=True, seed=3)
    speller.auc = model.figures["p300"]["auc"]
    for choice in choices:
        speller.choose(choice)
    person = typist_for(P300_UV, habits, seed=3)
    caller = person.typist = Caller("")
    decoder = rtbci.Decoder("p300", model, labels=person.labels, rate_hz=person.rate_hz)
    trials = run_session(speller, decoder, person)
    next(trials)

    false_calls = others = 0
    for t, trial in trials:
        false_calls += speller.calling
        others += trial.chosen is not None and not speller.calling
        speller.answer_call()
        if t > IDLE_S:
            break

    caller.needs_help = True
    in_time = takewhile(lambda begun: begun[0] < t + LONGEST_CALL_S, trials)
    call_s = next((called_t - t for called_t, _ in in_time if speller.calling), None)
    decoder.finish()
    return false_calls, others, call_s


def row(name: str, layout: str, choices: str | list[str]) -> list[str]:
    false_calls, others, calls_s = zip(*(measure(habits, layout, choices) for habits in HABITS), strict=True)
    times = [f"over {LONGEST_CALL_S:.0f}" if seconds is None else f"{seconds:.0f}" for seconds in calls_s]
    return [name, *(", ".join(map(str, column)) for column in (false_calls, others, times))]


def main() -> None:
    header = ["Board", "False calls in an idle hour", "Other selections", "Seconds to call after it"]
    table("Calls for help: the attentive, middling and distracted typist", header, (row(*one) for one in BOARDS))


if __name__ == "__main__":
    main()
