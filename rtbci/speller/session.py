"""Drives a whole session: cued calibration, then typing, with rests."""

import json
import math
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import ValidationError

from rtbci.base.arrays import Floats
from rtbci.base.errors import InputError
from rtbci.dsp.flash_response import USUAL_HABITS
from rtbci.engine.speller_settings import CALL, WAKE, SpellerSettings
from rtbci.events import P300, Calibration, Event, Selection, Text
from rtbci.language.choices import UNDO
from rtbci.speller import pace
from rtbci.speller.board import Board, Cell, linked_boards
from rtbci.speller.keyboard import Keyboard, with_call_in_reach
from rtbci.speller.planner import FlashPlanner
from rtbci.speller.text import TypedText, shared_length
from rtbci.speller.trial import Flash, Phase, RunningTrial, Trial
from rtbci.speller.wording import wording_for


@dataclass(frozen=True)
class SessionTuning:
    """Guesses. No script chose them; benchmarks/typing_rate.py measures only how they do together."""

    lit_share: float = 0.6  # of the flash interval
    longest_lit_s: float = 0.15
    cued_trial_s: float = 12.0
    # The chance that nobody is attending: after a selection, and after one, two or more trials without any.
    idle_probabilities: tuple[float, ...] = (0.3, 0.9, 0.98, 0.995)
    idle_odds_per_peak: float = 6.0
    resting_idle_probability: float = 0.996
    resting_interval_s: float = 0.35
    new_board_s: float = 2.0  # is added to the pause, to read a board that has just appeared
    rsvp_lit_share: float = 0.75
    rsvp_letter_interval_s: float = 0.2  # at least, so that each choice can be read
    rsvp_phrase_interval_s: float = 0.4
    longest_rsvp_trial_s: float = 120.0  # rare choices come only once the likely ones have been ruled out
    high_confidence: float = 0.99  # the confidence for waking and calling, and for a board without undo
    context_chars: int = 1000  # a marker carries once to twice as much of a long text


TUNING = SessionTuning()
OTHER_STAGES = "erp", "rp", "tracker"  # they also calibrate, but give no evidence for a choice
ANSWERED = "ANSWERED"  # the command of the event that ends a call
EVENT_TEXT_CHARS = 1000
MOST_UNTAKEN_EVENTS = 1000


class Speller:
    """A P300 keyboard, less the drawing. It calibrates with cued trials, and then lets the person type.

    It talks to the service through markers and events alone, and has no clock or socket. For each trial: draw
    `next_trial()`, send its marker and wait its pause; show and mark each `next_flash()` until there is none; send the
    end marker. All the while, pass the service's events to `hear`. Use it from one thread.

    Args:
        settings: The board and the timing. They may be replaced at any time, and apply from the next trial.
        language: Of the boards, the prompts and the word list, such as "en" or "de". It may be replaced too.
        language_model: A sentence model's name on the hub, or its folder, for the prior and the words on offer. It
            needs the extra `sentences`, runs in a process of its own, and serves only the language given here.
        state: What `state()` returned in an earlier run.
        calibrated: True if the service has a model, so that typing can begin at once. Otherwise run it with `learn`.
        seed: Makes the cues and the order of flashes repeatable.

    Attributes:
        auc: How well single flashes are told apart, from the newest `calibration` event. It sets the confidence, so
            set it yourself for a stored model.
        habits: The person's search time, recovery and response to neighbours, from the newest `selection` event. They
            set the pause, and guide the choice of flashes.

    Raises:
        InputError: If the language is unknown, the state is damaged, or `language_model` can be no model.

    >>> from rtbci.speller import Speller
    >>> speller = Speller(calibrated=True)
    >>> for choice in "HELL":
    ...     speller.choose(choice)
    >>> "HELLO" in [cell.label for cell in speller.next_trial().cells]
    True
    >>> speller.choose("HELLO_")
    >>> Speller(state=speller.state()).text
    'HELLO '
    """

    def __init__(
        self,
        settings: SpellerSettings | None = None,
        *,
        language: str = "en",
        language_model: str | None = None,
        state: Mapping[str, Any] | None = None,
        calibrated: bool = False,
        seed: int | None = None,
    ) -> None:
        self.settings = settings or SpellerSettings()
        self.auc: float | None = None
        self.habits = USUAL_HABITS
        self._language = language
        self._random = np.random.default_rng(seed)
        self._keyboard = Keyboard(_restored(state), language, language_model)
        self._calibrating = not calibrated
        self._ready = calibrated
        self._calibrated_s = 0.0
        self._running: RunningTrial | None = None
        self._earlier_flash_t = -math.inf  # the newest answered flash of any trial before the running one
        self._chosen: str | None = None
        self._trials_without_choice = 0
        self._events = deque[Text](maxlen=MOST_UNTAKEN_EVENTS)
        self._heard_t = 0.0  # the service's clock at its newest event

    @property
    def language(self) -> str:
        return self._language

    @language.setter
    def language(self, language: str) -> None:
        self._keyboard.use_language(language)
        self._language = language

    @property
    def text(self) -> str:
        """All that has been typed."""
        return self._keyboard.text.typed

    @property
    def history(self) -> tuple[str, ...]:
        """The texts that CLEAR has put away, the oldest first."""
        return tuple(self._keyboard.text.history)

    @property
    def calling(self) -> bool:
        """True from a call for help until `answer_call`. Sound an alarm for as long. Typing goes on meanwhile."""
        return self._keyboard.text.calling

    @property
    def phase(self) -> Phase:
        """What the next trial will be: "calibrating", "typing" or "resting"."""
        if self._calibrating and not (self._ready and self._calibrated_s >= self._calibration_s()):
            return "calibrating"
        return "resting" if self._keyboard.resting else "typing"

    @property
    def trial_over(self) -> bool:
        """True once the trial needs no more flashes."""
        return self._running is None or self._running.over

    def state(self) -> dict[str, Any]:
        """The text, its undo steps and history, the person's own words and any unanswered call, as JSON values."""
        return self._keyboard.text.model_dump()

    def take_events(self) -> list[Text]:
        """A `text` event for each change and command since the last call. A service's `publish` sends them on."""
        events = list(self._events)
        self._events.clear()
        return events

    def answer_call(self) -> None:
        """A helper has come."""
        if self.calling:
            self._keyboard.text.calling = False
            self._note_change(self.text, ANSWERED)

    def stop_trial(self) -> None:
        """Give up the running trial, as for a pause. Its selection will type nothing."""
        if self._running:
            self._running.over = True

    def calibrate(self) -> None:
        """End the trial and go back to cued ones, for another `calibration_s`."""
        self._calibrating = True
        self._calibrated_s = 0.0
        self.stop_trial()

    def start_typing(self) -> None:
        """End the trial and any calibration. Nothing can be selected until the service has a model."""
        self._calibrating = self._keyboard.resting = False
        self.stop_trial()

    def choose(self, choice: str) -> None:
        """End the trial and carry out a choice by hand: `<`, a command, a board's name, or anything to type."""
        self._press(choice, doubt=0.0)

    def next_trial(self) -> Trial:
        """Begin a trial, and give up any that is still running."""
        phase = self.phase
        self._calibrating = phase == "calibrating"
        board = self._board()
        cells, prior = self._keyboard.offer(board)
        columns = board.columns
        cue = self._next_cue(cells) if phase == "calibrating" else None
        often_lit = int((prior > 0).sum()) if board.spells else board.own_count
        interval_s = max(pace.flash_interval_s(self.settings, often_lit, self.habits), self._reading_s(board))
        idle = self._idle_probability(prior)
        prior = with_call_in_reach(cells, prior, idle)
        if phase == "calibrating":
            fields: dict[str, Any] = {"cue": cue}
        elif phase == "typing":
            fields = {"context": self._context(), "prior": [float(f"{one:.3g}") for one in prior]}
            fields |= {"confidence": self._confidence(board), "idle_probability": idle}
        else:
            cells = board.resting_cells()
            columns = len(cells)
            prior = np.full(len(cells), 1 / len(cells))
            interval_s = max(interval_s, TUNING.resting_interval_s)
            fields = {"prior": [0.5 * (cell.choice in (WAKE, CALL)) for cell in cells]}
            fields |= {"confidence": TUNING.high_confidence, "idle_probability": TUNING.resting_idle_probability}
        if self.settings.layout == "grid":  # otherwise no choice has a neighbour
            fields = {"columns": columns} | fields
        marker = {"event": "trial", "choices": [cell.choice for cell in cells]} | fields
        is_new_board = self._running is not None and self._running.trial.board != board.name
        trial = Trial(
            phase=phase,
            cells=cells,
            columns=columns,
            cue=cue,
            prompt=self._prompt(phase, cue and board.cell(cue).label, self._running),
            text=self.text,
            chosen=self._chosen,
            speak=self._keyboard.to_speak,
            progress=self._progress(),
            pause_s=pace.pause_s(self.settings, self.habits) + TUNING.new_board_s * is_new_board,
            interval_s=interval_s,
            lit_s=self._lit_s(interval_s),
            marker=json.dumps(marker, ensure_ascii=False),
            board=board.name,
            layout=self.settings.layout,
            direction=board.direction,
        )
        self._chosen = self._keyboard.to_speak = None
        self._run(trial, np.append((1 - idle) * prior, idle))
        return trial

    def next_flash(self) -> Flash | None:
        """The next flash, planned from the evidence so far, so ask just before showing it. None ends the trial."""
        running = self._running
        if running is None or running.over:
            return None
        flash = running.next_flash()
        if flash is None and running.trial.phase == "calibrating":
            self._calibrated_s += running.flashed_s + running.trial.pause_s
        elif flash is None and running.scored:
            self._trials_without_choice += 1
        return flash

    def hear(self, event: Event) -> None:
        """Take an event from the service. It needs every `p300`, `selection` and `calibration`, in order."""
        self._heard_t = event.decided_at
        if isinstance(event, P300):
            if not (self._running and self._running.hear(event)) and '"id"' in event.marker:
                self._earlier_flash_t = event.t
        elif isinstance(event, Selection):
            self.habits = event.habits or self.habits
            self._take_selection(event)
        elif isinstance(event, Calibration) and event.ready and event.stage not in OTHER_STAGES:
            self._ready = True
            self.auc = event.auc or self.auc

    def _board(self) -> Board:
        """Calibration is always on the first."""
        boards = linked_boards(self.settings, self._language)
        first = next(iter(boards.values()))
        return first if self.phase == "calibrating" else boards.get(self._keyboard.board_name, first)

    def _reading_s(self, board: Board) -> float:
        """The least time from flash to flash. On a grid, the choices have been read before they flash."""
        if self.settings.layout == "grid":
            return 0.0
        return TUNING.rsvp_letter_interval_s if board.spells else TUNING.rsvp_phrase_interval_s

    def _lit_s(self, interval_s: float) -> float:
        if self.settings.layout == "rsvp":
            return TUNING.rsvp_lit_share * interval_s
        return min(TUNING.lit_share * interval_s, TUNING.longest_lit_s)

    def _run(self, trial: Trial, prior: Floats) -> None:
        d_prime = pace.d_prime(self.auc or pace.DEFAULT_AUC)
        is_grid = trial.layout == "grid"
        columns = trial.columns if is_grid else None
        planner = FlashPlanner(prior, columns, d_prime, self.settings.gentle, self._random, self.habits, trial.pause_s)
        longest_s = pace.longest_trial_s(self.auc, trial.interval_s) if is_grid else TUNING.longest_rsvp_trial_s
        if self._running and self._running.answered:
            self._earlier_flash_t = self._running.first_flash_t
        in_lines = self.settings.flashes == "rows_columns" and is_grid and trial.phase != "resting"
        self._running = RunningTrial(trial, planner, in_lines, TUNING.cued_trial_s if trial.cue else longest_s)

    def _take_selection(self, event: Selection) -> None:
        running = self._running
        if running is None or running.over or running.trial.phase == "calibrating":
            return
        # A selection's `t` is its trial's start: after the flashes of earlier trials, and before its own.
        if not (running.answered and self._earlier_flash_t < event.t <= running.first_flash_t):
            return
        running.over = True
        usable = [cell.choice for cell in running.trial.cells if cell.kind != "blank"]
        if event.confident and event.choice in usable and event.choice and not (event.stale or event.recovered):
            self._press(event.choice, doubt=max(1 - event.probability, 1e-9))

    def _press(self, choice: str, doubt: float) -> None:
        before = self.text
        board = self._board()
        is_carried_out = self._keyboard.press(choice, doubt, board)
        self._note_change(before, choice if is_carried_out and board.is_command(choice) else None)
        self._chosen = choice
        self._trials_without_choice = 0
        self.stop_trial()

    def _note_change(self, before: str, command: str | None) -> None:
        if command or self.text != before:
            kept = shared_length(before, self.text)
            event = Text(
                t=self._heard_t,
                decided_at=self._heard_t,
                text=self.text[-EVENT_TEXT_CHARS:],
                removed=len(before) - kept,
                added=self.text[kept:],
                command=command,
            )
            self._events.append(event)

    def _idle_probability(self, prior: Floats) -> float:
        """Raised where one choice is very likely, or a single chance score would select it."""
        usual = TUNING.idle_probabilities[min(self._trials_without_choice, len(TUNING.idle_probabilities) - 1)]
        odds = usual / (1 - usual) * (1 + TUNING.idle_odds_per_peak * float(prior.max()))
        return round(odds / (1 + odds), 4)

    def _context(self) -> str:
        """The end of the text. Its start moves seldom, so that a recording shows how the text grew."""
        parts_left_out = max(0, len(self.text) // TUNING.context_chars - 1)
        return self.text[parts_left_out * TUNING.context_chars :]

    def _confidence(self, board: Board) -> float:
        if self._keyboard.confirming == CALL:
            return max(TUNING.high_confidence, self.settings.confidence or 0.0)
        if self.settings.confidence is not None:
            return self.settings.confidence
        if not (board.spells and UNDO in board.choices):
            return TUNING.high_confidence
        return pace.best_confidence(self.auc or pace.DEFAULT_AUC, self.settings)

    def _next_cue(self, cells: tuple[Cell, ...]) -> str:
        last = self._running.trial.cue if self._running else None
        others = [cell for cell in cells if cell.kind != "blank" and cell.choice != last]
        plain = [cell for cell in others if cell.kind != "command"] or others
        letters = [cell for cell in plain if cell.choice.isalpha()] or plain
        return letters[self._random.integers(len(letters))].choice

    def _calibration_s(self) -> float:
        return pace.calibration_s(self.settings, self.auc)

    def _progress(self) -> float:
        if not self._calibrating:
            return 1.0
        return min(self._calibrated_s / max(self._calibration_s(), 1.0), 0.95)

    def _prompt(self, phase: Phase, cue_label: str | None, last: RunningTrial | None) -> str:
        wording = wording_for(self._language)
        if phase == "calibrating":
            return wording.cue.format(choice=cue_label)
        if last and last.trial.phase != "calibrating" and last.flashed_s > 5 and not last.scored:
            return "No decisions are coming. Check that the EEG is streaming and that the service has a model."
        news = f"{wording.calling} " if self.calling else ""
        if phase == "resting":
            return news + wording.resting.format(choice=wording.labels[WAKE])
        if self._keyboard.confirming:
            return wording.confirm.format(choice=wording.labels[self._keyboard.confirming])
        if not news and self._trials_without_choice:
            news = f"{wording.nothing_chosen} "
        elif not news and last and last.trial.phase == "calibrating":
            news = f"{wording.calibrated} "
        return news + wording.look


def _restored(state: Mapping[str, Any] | None) -> TypedText:
    try:
        return TypedText.model_validate({} if state is None else state)
    except ValidationError as error:
        part = ".".join(map(str, error.errors()[0]["loc"])) or "its top level"
        raise InputError(f"the speller's saved state is damaged, at {part}. Mend it, or start without it.") from None
