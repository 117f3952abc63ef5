"""When background work is least in the way: with no decision near, and just after a pose, when the next is far off."""

import math
import time
from collections.abc import Callable

from rtbci.base.turns import let_others_run
from rtbci.lsl.library import local_clock

POSE_TAKES_S = 0.001  # from its sample's arrival until a client on this machine has it
POSE_EARLY_S = 0.0015  # a sample may come this much before its time, and a turn of work must be over by then
MOST_RATE_HZ = 200  # pausing for each of more poses would leave long work too little time
LEAST_RATE_HZ = 20  # slower poses are seldom in the way, and not worth the wait
DECISION_SLACK_S = 0.027  # the detector steps every 24 ms, so a decision comes up to this much early or late
DECISION_NEAR_S = DECISION_SLACK_S + 0.015  # time to wait for a pose, and then for the work
LEAST_RUN_S = 0.02  # long work goes on for at least this between two pauses, however fast the stimuli come
POLL_S = 0.005


class BackgroundScheduler:
    def __init__(self, seconds_to_decision: Callable[[], float] = lambda: math.inf) -> None:
        self._seconds_to_decision = seconds_to_decision
        self.rate_hz, self.arrived_s = 0.0, -math.inf  # of the motion stream, and of its newest sample
        self._next_look_s = 0.0

    def give_way(self) -> None:
        """Call between the turns of long work, such as a fit. It sleeps while a decision is near or a pose is due.

        Otherwise these would wait for the interpreter, and then share the cores with the work.
        """
        if (now_s := local_clock()) > self._next_look_s:
            self._next_look_s = now_s + POLL_S
            if self._await_decision():
                self._next_look_s = local_clock() + LEAST_RUN_S
        pause_s = self._seconds_until_pose_is_out()
        if 0 < pause_s < POSE_TAKES_S + POSE_EARLY_S and self.rate_hz <= MOST_RATE_HZ:
            time.sleep(pause_s)
        else:
            let_others_run()

    def _await_decision(self) -> bool:
        """If a decision is near, sleep until it is out. Returns whether one was near."""
        if (left_s := self._seconds_to_decision()) >= DECISION_NEAR_S:
            return False
        give_up_s = local_clock() + max(0.0, left_s) + DECISION_SLACK_S  # the EEG may have stopped
        while local_clock() < give_up_s and self._seconds_to_decision() <= left_s:
            left_s = self._seconds_to_decision()
            time.sleep(POLL_S)
        time.sleep(POSE_TAKES_S)  # its client needs a core too
        return True

    def wait(self) -> None:
        """Until the next quiet moment. It waits for one decision and one pose at most, so work is never starved."""
        if (left_s := self._seconds_to_decision()) < DECISION_NEAR_S:
            time.sleep(max(0.0, left_s) + DECISION_SLACK_S)
        if pause_s := self._seconds_until_pose_is_out():
            time.sleep(pause_s)

    def _seconds_until_pose_is_out(self) -> float:
        """For the pose that is on its way, or else the next. 0 if poses are few or have stopped."""
        rate_hz, since_s = self.rate_hz, local_clock() - self.arrived_s
        if rate_hz < LEAST_RATE_HZ or since_s >= 2 / LEAST_RATE_HZ:
            return 0.0
        return (POSE_TAKES_S - since_s) % (1 / rate_hz)
