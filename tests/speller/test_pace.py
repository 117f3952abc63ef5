"""What the speller does with the habits that the service has learned."""

from itertools import islice

import numpy as np
import pytest

from rtbci.events import ResponseHabits, Selection
from rtbci.speller import Speller, SpellerSettings
from rtbci.speller.planner import FlashPlanner


def habits(search_s=3.0, recovery_s=0.36, neighbour_share=0.2):
    return ResponseHabits(search_s, 0.0, recovery_s, neighbour_share)


def speller_with(own, **settings):
    speller = Speller(SpellerSettings(**settings), calibrated=True, seed=0)
    speller.hear(Selection(t=0, decided_at=0, choice=None, probability=0, confident=False, flashes=0, habits=own))
    return speller


@pytest.mark.parametrize(
    ("own", "settings", "pause_s"),
    [
        (habits(3.0), {}, 3.0),
        (habits(0.4), {}, 1.2),
        (habits(50.0), {}, 8.0),
        (habits(0.0), {}, 2.0),
        (None, {}, 2.0),
        (habits(3.0), {"pause_s": 2.0}, 2.0),
        (habits(3.0), {"pause_s": 1.0, "fit_pause": True}, 3.0),
        (habits(3.0), {"fit_pause": False}, 2.0),
    ],
)
def test_the_pause_is_the_persons_own_unless_it_has_been_set(own, settings, pause_s):
    assert speller_with(own, **settings).next_trial().pause_s == pause_s


@pytest.mark.parametrize(("recovery_s", "least_s"), [(0.1, 0.39), (0.9, 0.76)])
def test_a_cell_stays_dark_until_the_response_has_recovered(recovery_s, least_s):
    speller = speller_with(habits(recovery_s=recovery_s))
    trial = speller.next_trial()
    flashes = list(islice(iter(speller.next_flash, None), 40))
    places = [[n for n, flash in enumerate(flashes) if cell.choice in flash.items] for cell in trial.cells]
    shortest_s = min(np.diff(own).min() for own in places if len(own) > 1) * trial.interval_s
    assert least_s <= shortest_s < least_s + 2 * trial.interval_s


def test_the_planner_holds_no_unseen_flash_against_a_cell():
    def idle_log_odds_after_no_response(pause_s):
        planner = FlashPlanner(np.array([0.5, 0, 0.5]), 2, 2.0, False, np.random.default_rng(0), habits(), pause_s)
        planner.show(0, 0.0, [0])
        planner.score(0, -3.0)
        return planner.idle_log_odds()

    assert idle_log_odds_after_no_response(1.0) == pytest.approx(0, abs=0.01)
    assert idle_log_odds_after_no_response(4.0) > 2
