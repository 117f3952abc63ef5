"""Single-flash AUC beside xDAWN + Riemannian geometry and shrinkage LDA, and against the length of the calibration.

rtbci learns from each person's earlier recordings and is scored on the later ones. The rivals are fitted and scored
in the same run, on the same split.
"""

import json
from itertools import cycle
from pathlib import Path

import numpy as np

from benchmarks.common import data, events, fit, panels, save, stream_of, table, whole
from benchmarks.rivals import RIVALS, labelled_flashes, rival_aucs
from rtbci.base.errors import InputError
from rtbci.dsp.scores import auc
from rtbci.engine.model import Model
from rtbci.events import P300
from rtbci.recordings.formats.readers import open_recording
from rtbci.recordings.recording import Recording
from rtbci.recordings.stream import in_memory

LENGTHS_S = 30, 60, 120
FIXED = "stages.p300.adapt=false"
COLUMNS = "rtbci", "rtbci, not adapting", *RIVALS, "The paper's dot product", "Its log Z"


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
        self.name = folder.name
        self._training = [open_recording(path) for path in sorted(folder.glob("train*.xdf"))]
        self._later = [open_recording(folder / name) for name in truth["files"]]
        self._targets = np.concatenate([one["target"] for one in truth["files"].values()]).astype(bool)
        later_flashes = [
            (recording, np.array(answers["t"]), np.array(answers["target"], bool))
            for recording, answers in zip(self._later, truth["files"].values(), strict=True)
        ]
        self.rivals = rival_aucs([labelled_flashes(one) for one in self._training], later_flashes)

    def aucs(self) -> list[float]:
        """One for each of `COLUMNS`."""
        model = fit("p300", self._training)
        papers = [self._auc(fit("p300", self._training, f"stages.p300.method={one}")) for one in ("dot", "log_z")]
        return [self._auc(model), self._auc(model, FIXED), *self.rivals, *papers]

    def aucs_after(self, seconds: float) -> list[float]:
        """Adapting and not. NaN if the calibration is refused, for too few targets."""
        try:
            model = fit("p300", [first_seconds(self._training[0], seconds)])
        except InputError:
            return [np.nan, np.nan]
        return [self._auc(model), self._auc(model, FIXED)]

    def _auc(self, model: Model, *overrides: str) -> float:
        decisions = [event for one in self._later for event in events(P300, "p300", model, one, *overrides)]
        return auc(np.array([event.log_bayes_factor or 0.0 for event in decisions]), self._targets)


def main() -> None:
    everyone, whole_aucs = [], []
    for group in "study", "p300":
        people = [Person(folder) for folder in sorted(data(group).iterdir())]
        aucs = [one.aucs() for one in people]
        rows = [[one.name, *row] for one, row in zip(people, aucs, strict=True)]
        table(f"AUC on `{group}`", ["Recording", *COLUMNS], [*rows, ["mean", *np.mean(aucs, 0).tolist()]])
        everyone += people
        whole_aucs += [row[:2] for row in aucs]
    rival_means = np.mean([one.rivals for one in everyone], 0).tolist()
    table("Mean AUC over all", [*COLUMNS[:2], *RIVALS], [[*np.mean(whole_aucs, 0).tolist(), *rival_means]])
    by_length = np.array([*([one.aucs_after(seconds) for one in everyone] for seconds in LENGTHS_S), whole_aucs])
    means, refused = np.nan_to_num(by_length, nan=0.5).mean(1), np.isnan(by_length[:, :, 0]).sum(1)
    labels = [*(f"{seconds} s" for seconds in LENGTHS_S), "all"]
    rows = [[label, *row, count] for label, row, count in zip(labels, means.tolist(), refused.tolist(), strict=True)]
    table("Mean AUC by length of calibration; a refusal counts as 0.5", ["Length", *COLUMNS[:2], "Refused"], rows)
    figure, (axes,) = panels(1, width=5.5)
    axes.plot(labels, means, "o-", label=COLUMNS[:2])
    for name, mean, style in zip(RIVALS, rival_means, cycle(("--", ":", "-."))):
        axes.axhline(mean, color="grey", linestyle=style, label=f"{name}, all")
    axes.legend(frameon=False)
    axes.set(xlabel="calibration", ylabel="mean single-flash AUC")
    save(figure, "calibration_length")


if __name__ == "__main__":
    main()
