"""The fitted pace, as `rtbci start` shows it."""

from unittest.mock import Mock

import pytest

from rtbci.app.speller import LONGEST_CALIBRATION_S, SpellerParadigm
from rtbci.engine.config import load_config
from rtbci.events import Calibration, ResponseHabits, Selection


@pytest.fixture
def paradigm():
    session = Mock(config=load_config("p300"))
    session.folder.load_state = lambda restore: restore({})
    return SpellerParadigm(session)


@pytest.mark.parametrize(("ready", "outcome"), [(True, "ready"), (False, "failed")])
def test_a_weak_but_usable_calibration_that_runs_out_of_time_has_not_failed(ready, outcome, paradigm):
    paradigm.calibration = Calibration(t=0, decided_at=0, stage="p300", examples=900, auc=0.65, ready=ready)
    paradigm.hear(paradigm.calibration)
    assert paradigm.progress(LONGEST_CALIBRATION_S - 1).outcome == "going"
    assert paradigm.progress(LONGEST_CALIBRATION_S + 1).outcome == outcome


def test_the_slider_shows_the_fitted_pause_and_takes_over_when_it_is_moved(paradigm):
    def shown():
        values = {control.key: control.value for control in paradigm.controls()}
        return values["fit_pause"], values["pause_s"]

    habits = ResponseHabits(3.0, 0.0, 0.4, 0.2)
    paradigm.hear(Selection(t=0, decided_at=0, choice=None, probability=0, confident=False, flashes=0, habits=habits))
    assert shown() == (True, 3.0)
    paradigm.adjust("pause_s", 5.0)
    assert shown() == (False, 5.0)
    paradigm.adjust("fit_pause", True)
    assert shown() == (True, 3.0)
