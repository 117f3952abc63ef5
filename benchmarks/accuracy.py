"""Single-flash AUC beside the field's usual classifiers, and against the length of the calibration.

rtbci learns from each person's earlier recordings and is scored on the later ones. The rivals are fitted and scored
in the same run, on the same split. The recordings are those under RTBCI_DATA, or any P300 data set of MOABB's.
"""

import argparse
from collections.abc import Iterable
from itertools import cycle

import numpy as np

from benchmarks.common import events, fit, panels, save, stream_of, table, whole
from benchmarks.rivals import RIVALS, rival_aucs
from benchmarks.splits import Split, moabb_dataset, moabb_splits, public_splits
from rtbci.base.errors import InputError
from rtbci.dsp.scores import auc
from rtbci.engine.model import Model
from rtbci.events import P300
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
    def __init__(self, split: Split) -> None:
        self.name = split.name
        self._split = split
        self._training = [run.recording for run in split.training]
        self._later = split.later

    def aucs(self) -> list[float]:
        """One for each of `COLUMNS`."""
        model = fit("p300", self._training)
        papers = [self._auc(fit("p300", self._training, f"stages.p300.method={one}")) for one in ("dot", "log_z")]
        return [self._auc(model), self._auc(model, FIXED), *rival_aucs(self._split), *papers]

    def aucs_after(self, seconds: float) -> list[float]:
        """Adapting and not. NaN if the calibration is refused, for too few targets."""
        try:
            model = fit("p300", [first_seconds(self._training[0], seconds)])
        except InputError:
            return [np.nan, np.nan]
        return [self._auc(model), self._auc(model, FIXED)]

    def _auc(self, model: Model, *overrides: str) -> float:
        """A flash that got no evidence counts as 0."""
        evidence = []
        for run in self._later:
            decisions = sorted(events(P300, "p300", model, run.recording, *overrides), key=lambda event: event.t)
            nearest = np.abs(run.flash_times_s[:, None] - [event.t for event in decisions]).argmin(1)
            evidence += [decisions[place].log_bayes_factor or 0.0 for place in nearest]
        return auc(np.array(evidence), np.concatenate([run.is_target for run in self._later]))


def score(title: str, splits: Iterable[Split]) -> list[list[float]]:
    """Prints each row as it is done. Returns the rows' AUCs."""
    aucs = []

    def rows() -> Iterable[list[object]]:
        for person in map(Person, splits):
            aucs.append(person.aucs())
            yield [person.name, *aucs[-1]]
        yield ["mean", *np.mean(aucs, 0).tolist()]

    table(title, ["Recording", *COLUMNS], rows())
    return aucs


def on_public_recordings() -> None:
    groups = {group: list(public_splits(group)) for group in ("study", "p300")}
    aucs = np.concatenate([score(f"AUC on `{group}`", splits) for group, splits in groups.items()])
    table("Mean AUC over all", COLUMNS, [aucs.mean(0).tolist()])
    everyone = [Person(split) for splits in groups.values() for split in splits]
    whole_aucs = aucs[:, :2]
    rival_means = aucs[:, 2 : 2 + len(RIVALS)].mean(0)
    by_length = np.array([*([one.aucs_after(seconds) for one in everyone] for seconds in LENGTHS_S), whole_aucs])
    means, refused = np.nan_to_num(by_length, nan=0.5).mean(1), np.isnan(by_length[:, :, 0]).sum(1)
    labels = [*(f"{seconds} s" for seconds in LENGTHS_S), "all"]
    rows = [[label, *row, count] for label, row, count in zip(labels, means.tolist(), refused.tolist(), strict=True)]
    table("Mean AUC by length of calibration; a refusal counts as 0.5", ["Length", *COLUMNS[:2], "Refused"], rows)
    figure, (axes,) = panels(1, width=5.5)
    axes.plot(labels, means, "o-", label=COLUMNS[:2])
    for name, mean, style in zip(RIVALS, rival_means, cycle(("--", ":", "-.", "-"))):
        axes.axhline(mean, color="grey", linestyle=style, label=f"{name}, all")
    axes.legend(frameon=False)
    axes.set(xlabel="calibration", ylabel="mean single-flash AUC")
    save(figure, "calibration_length")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("dataset", nargs="?", help="a P300 data set of MOABB's, such as BNCI2014_008; it is downloaded")
    parser.add_argument("--subjects", type=int, nargs="+", default=(), help="of that data set; default: all")
    options = parser.parse_args()
    if options.dataset:
        score(f"AUC on {options.dataset}", moabb_splits(moabb_dataset(options.dataset), options.subjects))
    else:
        on_public_recordings()


if __name__ == "__main__":
    main()
