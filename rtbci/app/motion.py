"""The motion paradigm's steps: self-paced movements to calibrate, then the orientation and each movement's verdict."""

import math
import queue
import threading
from collections import deque
from collections.abc import Mapping
from typing import Any, ClassVar

from rtbci.app.amplifiers import Amplifier
from rtbci.app.motion_sensors import MotionSensor
from rtbci.app.paradigm import Activity, Paradigm, Progress, SessionContext
from rtbci.app.sensors import Table
from rtbci.events import Event, Movement, Pose, Rp
from rtbci.lsl.library import local_clock

LEAST_MOVEMENTS, MOST_MOVEMENTS = 20, 60  # of a calibration
PROMISING_AUC = 0.7
LEAST_INTERVAL_S = 4.0  # between two onsets; any less, and the EEG has no rest to tell a movement from
WARNING_SHOWN_S = 1.5
WARNED_WITHIN_S = (-1.5, 0.3)  # of a movement's onset
VERDICTS_SHOWN = 7

_pushing = threading.Event()  # the simulated person is pushed only in use, as a real one should be


class MotionParadigm(Paradigm):
    name = "motion"
    title = "Motion"
    preset = "motion"
    required_stages = ("rp", "tracker")
    learning_stage = "rp"
    sensors = (Amplifier(), MotionSensor())
    flashes = False
    has_check = False
    instructions = (
        "Rest, with your eyes on the cross. Whenever you like, make one brisk movement with the limb that carries the "
        f"sensor, and rest where it ends for five seconds or more. Nothing tells you when. It takes {LEAST_MOVEMENTS} "
        "movements or more."
    )
    advice = (
        "Check the electrodes on top of the head, and that the amplifier's high-pass is at 0.1 Hz or less. "
        "Keep the head and eyes still, and rest longer between movements."
    )
    simulated_streams: ClassVar[Mapping[str, Table]] = {
        "eeg": {"type": "EEG", "source_id": "rtbci-simulator"},
        "motion": {"type": "MoCap", "source_id": "rtbci-simulated-arm"},
    }
    redraw_every_s = 0.04

    def __init__(self, session: SessionContext) -> None:
        super().__init__(session)
        self._activity: Activity | None = None
        self._pose: Pose | None = None
        self._warnings_s: deque[float] = deque(maxlen=4)
        self._verdicts: deque[dict[str, Any]] = deque(maxlen=VERDICTS_SHOWN)
        self._count = 0
        self._last_onset_s = -math.inf
        self._hurried = False
        self._counts_from_s = math.inf  # since when the page has been running
        _pushing.clear()

    @staticmethod
    def simulate(stop: threading.Event, screen: queue.SimpleQueue[tuple[str, float]]) -> None:
        from rtbci.simulation.arm import ReachingSettings
        from rtbci.simulation.head import HeadSettings
        from rtbci.simulation.mover import be_a_mover

        reaching = ReachingSettings(rest_s=(3.5, 5), noise_deg=0.5, tremor_deg=0.5, pushed_share=0.35)
        be_a_mover(HeadSettings(seed=2, rp_uv=20), reaching, _pushing, stop)

    def begin(self, activity: Activity) -> None:
        self._activity = activity
        self._count = 0
        self._hurried = False
        self._verdicts.clear()
        (_pushing.set if activity == "use" else _pushing.clear)()

    def carry_on(self, share: float) -> None:
        self._count = int(share * LEAST_MOVEMENTS)

    def halt(self) -> None:
        self._counts_from_s = math.inf

    def answer(self, request: str, t: float | None) -> Any:
        if request != "watch":
            return super().answer(request, t)
        self._counts_from_s = local_clock()
        return {}

    def command(self, name: str) -> None:
        if name != "zero":
            return super().command(name)
        return self.session.mark("zero", local_clock())

    def hear(self, event: Event) -> None:
        if isinstance(event, Pose):
            self._pose = event
        elif isinstance(event, Rp):
            self._warnings_s.append(event.decided_at)
        elif isinstance(event, Movement) and event.t >= self._counts_from_s:
            self._take(event)

    def _take(self, movement: Movement) -> None:
        self._hurried = movement.t - self._last_onset_s < LEAST_INTERVAL_S
        self._last_onset_s = movement.t
        if self._activity == "calibrate":
            # Only marked movements are learned from, so those made in a pause, or pushes in use, teach nothing.
            if not self._hurried:
                self._count += 1
                self.session.mark("onset", movement.t - self.session.config.markers.delay_s)
            return
        self._count += 1
        earliest_s, latest_s = (movement.t + offset_s for offset_s in WARNED_WITHIN_S)
        lead_s = next((movement.t - t for t in self._warnings_s if earliest_s <= t <= latest_s), None)
        self._verdicts.appendleft(
            {"number": self._count, "intended": movement.intended, "reason": movement.reason, "lead_s": lead_s}
        )

    def progress(self, active_s: float) -> Progress:
        fit = self.calibration
        score = "" if fit is None or fit.auc is None else f" (AUC {fit.auc:.2f})"
        if fit and fit.ready:
            note = f"The readiness potential is clear{score}."
            if self._count >= LEAST_MOVEMENTS:
                return Progress(1.0, note, "ready")
        else:
            note = f"No clear readiness potential so far{score}." if fit else "Gathering the first movements."
            if fit and (fit.auc or 0) >= PROMISING_AUC:
                note = f"Too few movements yet to be sure{score}."
            if self._count >= MOST_MOVEMENTS:
                return Progress(0.95, f"{note} {fit.message}" if fit else note, "failed")
        return Progress(min(0.95, self._count / LEAST_MOVEMENTS), note)

    def view(self) -> dict[str, Any]:
        if self._activity != "use":
            return {"count": self._count, "hurried": self._hurried}
        pose = self._pose
        warned_s = self._warnings_s[-1] if self._warnings_s else -math.inf
        is_fulfilled = warned_s <= self._last_onset_s + WARNED_WITHIN_S[1]
        return {
            "quaternion": [round(part, 3) for part in pose.quaternion] if pose else None,
            "warned": bool(pose and pose.t - warned_s < WARNING_SHOWN_S and not is_fulfilled),
            "verdicts": list(self._verdicts),
        }
