"""When background work is least in a pose's way: just after one, when the next is furthest off."""

import math
import time

from rtbci.lsl.library import local_clock

POSE_TAKES_S = 0.001  # from its sample's arrival until a client on this machine has it
LEAST_RATE_HZ = 20  # slower poses are seldom in the way, and not worth the wait


class Lulls:
    def __init__(self) -> None:
        self.rate_hz, self.arrived_s = 0.0, -math.inf  # of the motion stream, and of its newest sample

    def wait(self) -> None:
        """Until the next lull; not at all while no motion comes."""
        rate_hz, since_s = self.rate_hz, local_clock() - self.arrived_s
        if rate_hz >= LEAST_RATE_HZ and since_s < 2 / LEAST_RATE_HZ:
            time.sleep((POSE_TAKES_S - since_s) % (1 / rate_hz))
