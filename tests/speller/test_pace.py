"""What the speller does with the habits that the service has learned."""

from itertools import islice

import numpy as np
import pytest

from rtbci.app.speller import LONGEST_CALIBRATION_S
from rtbci.events import Calibration, ResponseHabits, Selection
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
        (ResponseHabits(1.7, 0.8, 0.36, 0.2), {}, 2.0),  # too doubtful to shorten it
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


def cued_seconds(auc):
    speller = Speller(seed=0)
    speller.hear(Calibration(t=0, decided_at=0, stage="p300", examples=500, auc=auc, ready=True))
    seconds = 0.0
    while (trial := speller.next_trial()).cue:
        seconds += trial.pause_s + trial.interval_s * len(list(iter(speller.next_flash, None)))
    return seconds


def test_a_weak_response_is_calibrated_for_longer_but_never_until_the_page_gives_up():
    assert 80 <= cued_seconds(0.9) < 95 < cued_seconds(0.74) < cued_seconds(0.6) < LONGEST_CALIBRATION_S


@pytest.mark.parametrize(("auc", "seconds"), [(0.95, 30), (0.6, 75)])
def test_a_weak_response_gets_longer_for_one_choice(auc, seconds):
    speller = Speller(calibrated=True, seed=0)
    speller.auc = auc
    interval_s = speller.next_trial().interval_s
    assert interval_s * len(list(iter(speller.next_flash, None))) == pytest.approx(seconds, abs=0.2)


def test_cued_flashes_light_the_cues_neighbours_seldom_but_not_never():
    planner = FlashPlanner(np.ones(57), 8, 2.0, False, np.random.default_rng(0), habits(), 2.0)
    groups = [set(planner.random_group(0.0, cue=27)) for _ in range(400)]
    beside = [bool(group & {19, 26, 28, 35}) for group in groups if 27 not in group]
    assert 0.08 < np.mean(beside) < 0.25
