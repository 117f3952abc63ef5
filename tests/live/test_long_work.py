import math
import sys
import time

import pytest

from rtbci.base.turns import TURN_S, run_in_turns
from rtbci.live import scheduling


class MadeUpClock:
    def __init__(self, patch):
        self.now_s, self.sleeps_s = 0.0, []
        patch.setattr(scheduling, "local_clock", lambda: self.now_s)
        patch.setattr(time, "perf_counter", lambda: self.now_s)
        patch.setattr(time, "sleep", self.sleep)

    def sleep(self, seconds):
        self.sleeps_s.append(seconds)
        self.now_s += seconds


def steps_of_work(monkeypatch, make_scheduler, step_s, before_step=lambda clock, scheduler: None):
    """When each of 300 steps began, and the clock."""
    with monkeypatch.context() as patch:
        clock, steps_s = MadeUpClock(patch), []
        scheduler = make_scheduler(clock)

        def work():
            for _ in range(300):
                before_step(clock, scheduler)
                steps_s.append(clock.now_s)
                clock.now_s += step_s
            return "done"

        assert run_in_turns(work, scheduler.give_way) == "done"
    assert sys.getprofile() is None
    return steps_s, clock


def test_long_work_pauses_for_each_decision_and_still_gets_done(monkeypatch):
    steps_s, clock = steps_of_work(
        monkeypatch, lambda clock: scheduling.BackgroundScheduler(lambda: 0.1 - clock.now_s % 0.1), step_s=0.001
    )
    assert min(0.1 - step_s % 0.1 for step_s in steps_s) > scheduling.DECISION_SLACK_S
    assert clock.now_s < 0.7


@pytest.mark.parametrize(("rate_hz", "pauses"), [(50, True), (100, True), (200, True), (1000, False)])
def test_long_work_pauses_for_each_pose_unless_that_would_starve_it(rate_hz, pauses, monkeypatch):
    def note_poses(clock, scheduler):
        scheduler.rate_hz, scheduler.arrived_s = rate_hz, clock.now_s // (1 / rate_hz) / rate_hz

    steps_s, clock = steps_of_work(monkeypatch, lambda _: scheduling.BackgroundScheduler(), 0.0003, note_poses)
    apart_s = [abs(step_s - round(step_s * rate_hz) / rate_hz) for step_s in steps_s if step_s > 0.002]
    assert (min(apart_s) > 0.0009) == pauses
    assert clock.now_s < 2.1 * 300 * 0.0003


def test_long_work_lets_other_threads_in_after_each_turn(monkeypatch):
    _, clock = steps_of_work(monkeypatch, lambda _: scheduling.BackgroundScheduler(), step_s=0.6 * TURN_S)
    assert clock.sleeps_s == [0] * 150


def test_long_work_is_not_starved_by_a_decision_that_never_comes():
    for left_s in -3.0, 0.0, math.inf:
        scheduler = scheduling.BackgroundScheduler(lambda left_s=left_s: left_s)
        assert run_in_turns(lambda: sum(abs(n) for n in range(1000)), scheduler.give_way) == 499_500
