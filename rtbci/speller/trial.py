"""One trial: what to draw, its flashes, and which of the service's events belong to it."""

import json
import math
from dataclasses import dataclass
from itertools import count
from typing import Literal

from rtbci.engine.speller_settings import BoardLayout
from rtbci.events import P300
from rtbci.speller.board import LETTERS, Cell, Direction
from rtbci.speller.planner import FlashPlanner

Phase = Literal["calibrating", "typing", "resting"]

SHORTEST_IDLE_S = 10.0
IDLE_LOG_BAYES_FACTOR = math.log(1000)

_flash_ids = count()  # shared by all spellers, so that a new one takes no answers meant for the last


@dataclass(frozen=True)
class Trial:
    """What to show for one selection. `dataclasses.asdict` gives it as JSON values.

    Args:
        phase: Whether the person follows a cue, types, or rests.
        cells: The board, row by row. The last row may be short.
        columns: The board's width.
        cue: In calibration, the choice to point out during the pause.
        prompt: A sentence that tells the person what to do.
        text: All that has been typed.
        chosen: The choice that was just made, if any.
        speak: Text to say aloud now, if any.
        progress: How far calibration has come, from 0 to 1.
        pause_s: How long to show the board before the first flash.
        interval_s: From one flash's onset to the next.
        lit_s: How long a flash lasts.
        marker: To send when the board appears.
        end_marker: To send after the last flash.
        board: The board's name.
        layout: With "rsvp", draw no grid. Each flash has one item: show its label in the centre.
        direction: With "rtl", each row begins on the right.

    >>> from rtbci.speller import Speller
    >>> trial = Speller().next_trial()
    >>> trial.phase, trial.cue in [cell.choice for cell in trial.cells]
    ('calibrating', True)
    """

    phase: Phase
    cells: tuple[Cell, ...]
    columns: int
    cue: str | None
    prompt: str
    text: str
    chosen: str | None
    speak: str | None
    progress: float
    pause_s: float
    interval_s: float
    lit_s: float
    marker: str
    end_marker: str = '{"event": "end"}'
    board: str = LETTERS
    layout: BoardLayout = "grid"
    direction: Direction = "ltr"


@dataclass(frozen=True)
class Flash:
    """Cells to light together.

    Args:
        items: Their choices.
        marker: To send, stamped with the moment at which they light up.

    >>> from rtbci.speller import Speller
    >>> speller = Speller(calibrated=True)
    >>> trial = speller.next_trial()
    >>> 1 <= len(speller.next_flash().items) <= 8
    True
    """

    items: tuple[str, ...]
    marker: str


class RunningTrial:
    """Gives a trial's flashes. Each marker carries an id, by which its `p300` event is known without any clock."""

    def __init__(self, trial: Trial, planner: FlashPlanner, in_lines: bool, longest_s: float) -> None:
        self.trial, self.planner = trial, planner
        self.choices = [cell.choice for cell in trial.cells]
        self.over = False
        self.answered = self.scored = 0  # flashes with a `p300` event, and those of them with evidence
        self.first_flash_t = math.inf  # on the service's clock
        self._lines = planner.rows_and_columns() if in_lines else None
        self._longest_s = longest_s
        self._first_idle_log_odds = planner.idle_log_odds()
        self._ids: set[int] = set()

    @property
    def flashed_s(self) -> float:
        return len(self._ids) * self.trial.interval_s

    def next_flash(self) -> Flash | None:
        t, cue = self.flashed_s, self.trial.cue
        self.over = self.over or t >= self._longest_s or self._is_idle()
        if self.over:
            return None
        if self._lines:
            cells = next(self._lines)
        elif self.trial.phase == "typing":
            cells = self.planner.most_informative_group(t)
        else:
            cells = self.planner.random_group(t, None if cue is None else self.choices.index(cue))
        if self.trial.layout == "rsvp":
            cells = cells[:1]  # a group begins with its most informative cell, or with the cue
        flash_id, items = next(_flash_ids), tuple(self.choices[cell] for cell in sorted(cells))
        self._ids.add(flash_id)
        self.planner.show(flash_id, t, cells)
        label = {} if cue is None else {"target": cue in items}
        return Flash(items, json.dumps({"event": "flash", "items": items, "id": flash_id} | label, ensure_ascii=False))

    def _is_idle(self) -> bool:
        """Whoever looks back would have all that evidence to outweigh, and is better served by a new trial."""
        if self.trial.cue is not None or self.flashed_s < SHORTEST_IDLE_S:
            return False
        return self.planner.idle_log_odds() - self._first_idle_log_odds > IDLE_LOG_BAYES_FACTOR

    def hear(self, event: P300) -> bool:
        """Take the evidence, and return True, if the event answers one of this trial's flashes."""
        flash_id = _flash_id(event.marker)
        if flash_id is None or flash_id not in self._ids:
            return False
        self.planner.score(flash_id, event.log_bayes_factor)
        self.answered += 1
        self.scored += event.log_bayes_factor is not None
        self.first_flash_t = min(self.first_flash_t, event.t)
        return True


def _flash_id(marker: str) -> int | None:
    try:
        flash_id = json.loads(marker)["id"]
    except (ValueError, TypeError, KeyError, RecursionError):  # some other program's marker
        return None
    return flash_id if isinstance(flash_id, int) else None
