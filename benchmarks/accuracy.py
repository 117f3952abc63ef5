"""Single-flash AUC beside xDAWN + Riemannian geometry and shrinkage LDA, and against the length of the calibration.

rtbci learns from each person's earlier recordings and is scored on the later ones. The rivals' figures are for the
same split, and come with the recordings, in `truth.json`.
"""

import json
from pathlib import Path

import numpy as np

from benchmarks.common import data, events, fit, panels, save, stream_of, table, whole
from rtbci.base.errors import InputError
from rtbci.dsp.scores import auc
from rtbci.engine.model import Model
from rtbci.events import P300
from rtbci.recordings.formats.readers import open_recording
from rtbci.recordings.recording import Recording
from rtbci.recordings.stream import in_memory

LENGTHS_S = 30, 60, 120
FIXED = "stages.p300.adapt=false"
COLUMNS = "rtbci", "rtbci, not adapting", "xDAWN + Riemann", "Shrinkage LDA", "The paper's dot product", "Its log Z"


def first_seconds(recording: Recording, seconds: float) -> Recording:
    """Counted from the first marker."""
    until_s, streams = whole(stream_of(recording, "Markers"))[1][0] + seconds, []
    for stream in recording.streams:
        rows, stamps = whole(stream)
        streams.append(in_memory(stream.info, rows[stamps < until_s], stamps[stamps < until_s]))
    return Recording(recording.path, streams, named=True)


class Person:
    def __init__(self, folder: Path) -> None:
        truth = json.loads((folder / "truth.json").read_text())
        self.name, self.rivals = folder.name, [truth["baselines"][one] for one in ("xdawn_riemann", "shrinkage_lda")]
        self._training = [open_recording(path) for path in sorted(folder.glob("train*.xdf"))]
        self._later = [open_recording(folder / name) for name in truth["files"]]
        self._targets = np.concatenate([one["target"] for one in truth["files"].values()]).astype(bool)

    def areas(self) -> list[float]:
        """One for each of `COLUMNS`."""
        model = fit("p300", self._training)
        papers = [self._area(fit("p300", self._training, f"stages.p300.method={one}")) for one in ("dot", "log_z")]
        return [self._area(model), self._area(model, FIXED), *self.rivals, *papers]

    def areas_after(self, seconds: float) -> list[float]:
        """Adapting and not. NaN if the calibration is refused, for too few targets."""
        try:
            model = fit("p300", [first_seconds(self._training[0], seconds)])
        except InputError:
            return [np.nan, np.nan]
        return [self._area(model), self._area(model, FIXED)]

    def _area(self, model: Model, *overrides: str) -> float:
        decisions = [event for one in self._later for event in events(P300, "p300", model, one, *overrides)]
        return auc(np.array([event.log_bayes_factor or 0.0 for event in decisions]), self._targets)


def main() -> None:
    everyone, whole_areas = [], []
    for group in "study", "p300":
        people = [Person(folder) for folder in sorted(data(group).iterdir())]
        areas = [one.areas() for one in people]
        rows = [[one.name, *row] for one, row in zip(people, areas, strict=True)]
        table(f"AUC on `{group}`", ["Recording", *COLUMNS], [*rows, ["mean", *np.mean(areas, 0).tolist()]])
        everyone += people
        whole_areas += [row[:2] for row in areas]
    by_length = np.array([*([one.areas_after(seconds) for one in everyone] for seconds in LENGTHS_S), whole_areas])
    means, refused = np.nan_to_num(by_length, nan=0.5).mean(1), np.isnan(by_length[:, :, 0]).sum(1)
    labels = [*(f"{seconds} s" for seconds in LENGTHS_S), "all"]
    rows = [[label, *row, count] for label, row, count in zip(labels, means.tolist(), refused.tolist(), strict=True)]
    table("Mean AUC by length of calibration; a refusal counts as 0.5", ["Length", *COLUMNS[:2], "Refused"], rows)
    figure, (axes,) = panels(1, width=5.5)
    axes.plot(labels, means, "o-", label=COLUMNS[:2])
    for rival, style in zip(np.mean([one.rivals for one in everyone], 0), ("--", ":"), strict=True):
        axes.axhline(rival, color="grey", linestyle=style)
    axes.legend([*COLUMNS[:2], *(f"{name}, all" for name in COLUMNS[2:4])], frameon=False)
    axes.set(xlabel="calibration", ylabel="mean single-flash AUC")
    save(figure, "calibration_length")


if __name__ == "__main__":
    main()
