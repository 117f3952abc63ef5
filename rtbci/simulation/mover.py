"""A simulated person who reaches now and then, live over LSL: the EEG, and the orientation of an arm."""

import threading
from contextlib import closing

import numpy as np

from rtbci.base.errors import log
from rtbci.lsl.library import local_clock
from rtbci.lsl.outlet import Outlet
from rtbci.simulation.arm import ARM_CHANNELS, ReachingSettings, measure, plan_reaches
from rtbci.simulation.head import Head, HeadSettings
from rtbci.simulation.live import CHUNK_S, send_eeg
from rtbci.streams.info import StreamInfo
from rtbci.streams.motion.angles import from_rotation_vectors

PREPARES_S = 3.0  # before a movement, when its readiness potential may begin
SOURCE_ID = "rtbci-simulated-arm"


def be_a_mover(
    settings: HeadSettings, reaching: ReachingSettings, may_be_pushed: threading.Event, stop: threading.Event
) -> None:
    """Stream until `stop`. Every movement is the person's own, except while `may_be_pushed` is set."""
    head, random = Head(settings), np.random.default_rng(settings.seed)
    arm_info = StreamInfo("simulated-arm", "MoCap", ARM_CHANNELS, reaching.rate, source_id=SOURCE_ID)
    reaches, phases = plan_reaches(reaching, random), random.uniform(0, 2 * np.pi, 3)
    reach, prepared, aim = next(reaches), False, np.zeros(3)
    log.info("streaming %s and %s", head.info, arm_info)
    with closing(Outlet(head.info)) as eeg, closing(Outlet(arm_info)) as arm:
        began_s = local_clock()
        arm_sent = 0
        while not stop.wait(CHUNK_S):
            now_s = local_clock() - began_s
            if not prepared and now_s > reach.onset_s - PREPARES_S:
                prepared = True
                if reach.intended or not may_be_pushed.is_set():
                    head.prepare_movement(reach.onset_s)
            send_eeg(head, eeg, began_s)
            if len(times := np.arange(arm_sent, int(now_s * reaching.rate)) / reaching.rate):
                true = from_rotation_vectors(aim + reach.done(times))
                arm.push(measure(reaching, true, times, phases, random), began_s + times)
                arm_sent += len(times)
            if now_s > reach.onset_s + reach.duration_s:
                aim = aim + reach.turn_rad
                reach, prepared = next(reaches), False
