"""Does the EEG show how far its markers are off? On real calibrations, as they are and with their markers moved."""

from collections import deque
from pathlib import Path

import numpy as np

from benchmarks.common import data, table
from rtbci.dsp.resampler import Band
from rtbci.dsp.response_lag import find_response
from rtbci.engine.assembly import build_stage
from rtbci.engine.config import load_config
from rtbci.engine.pipeline import Pipeline
from rtbci.offline.playing import play
from rtbci.recordings.formats.readers import open_recording
from rtbci.stages.collector import Collector
from rtbci.stages.p300.detection.model import P300Settings

SHIFTS_S = (-25.0, -3.0, -0.7, 1.0, 8.0, 25.0)
SHUFFLES = 20


class _Kept(Collector):
    def band(self) -> Band:
        return P300Settings().band


def measure(name: str, paths: list[Path]) -> list[object]:
    config, kept = load_config("p300"), _Kept(None)
    cleaning = [build_stage(stage, None) for stage in config.stages if stage.stage_type.cleans]
    pipeline = Pipeline(config, [*cleaning, kept])
    for path in paths:
        deque(play(pipeline, open_recording(path)), maxlen=0)
    session = kept.session()
    labelled = [(file, marker.onset_s, marker.target) for file, marker in kept.markers if marker.target is not None]
    files, times, targets = map(np.array, zip(*labelled, strict=True))
    peak, by_file = find_response(session, files, times, targets)
    assert peak
    found = 0
    for shift_s in SHIFTS_S:
        moved, _ = find_response(session, files, times + shift_s, targets)
        found += bool(moved and moved.is_misplaced and abs(moved.lag_s + shift_s - peak.lag_s) < 0.05)
    random = np.random.default_rng(0)
    shuffled = [find_response(session, files, times, random.permutation(targets))[0] for _ in range(SHUFFLES)]
    misplaced = any(one.is_misplaced for one in (peak, *by_file.values()))
    return [name, peak.lag_s, peak.z, "yes" if misplaced else "no", found, max(one.z for one in shuffled if one)]


def main() -> None:
    folders = [*sorted(data("study").iterdir()), *sorted(data("p300").iterdir()), data("no_p300")]
    header = [
        "Person",
        "Peak (s)",
        "z",
        "Advice as recorded",
        f"Shifts found, of {len(SHIFTS_S)}",
        "Highest z, shuffled",
    ]
    rows = (measure(folder.name, sorted(folder.glob("train*.xdf"))) for folder in folders)
    table("Where the response lies", header, rows, digits=2)


if __name__ == "__main__":
    main()
