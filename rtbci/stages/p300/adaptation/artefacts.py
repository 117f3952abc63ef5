"""Which trials may teach: those whose EEG is like that which a model knows.

Nothing is assumed about an artefact's form. For every choice, what follows its flashes must be no larger than a
response can be, and must not make the model's limits act more than elsewhere. A short trial cannot show that, so each
is also tested together with the last few.
"""

from collections import deque
from dataclasses import dataclass
from typing import Literal

import numpy as np

from rtbci.base.arrays import Bools, Floats
from rtbci.stages.p300.adaptation.segments import Segment
from rtbci.stages.p300.adaptation.tuning import SAFEGUARDS

# Something that is not the response follows certain stimuli, or the whole segment is disturbed.
ArtefactFinding = Literal["after_stimuli", "throughout"]


@dataclass(frozen=True)
class StimulusWindows:
    """The EEG after each of some stimuli, as a model sees it."""

    innovations: Floats  # (stimuli, samples, channels)
    standard: Floats  # the same shape: the EEG in standard deviations, before any channel is rebuilt or limited
    gains: Floats  # (stimuli,): the share that the limits let through
    shown: dict[str | None, Floats]  # for each choice, 1 where a stimulus shows it. None: for the one that was wanted


def _joined(parts: list[StimulusWindows]) -> StimulusWindows:
    shown = {
        choice: np.concatenate([part.shown.get(choice, np.zeros(len(part.gains))) for part in parts])
        for choice in parts[-1].shown
    }
    return StimulusWindows(
        np.concatenate([part.innovations for part in parts]),
        np.concatenate([part.standard for part in parts]),
        np.concatenate([part.gains for part in parts]),
        shown,
    )


def _centred(windows: Floats) -> Floats:
    flat = windows.reshape(len(windows), -1)
    centred: Floats = flat - flat.mean(0)
    return centred


def _energy_beyond(allowed: Floats | float, windows: Floats, contrasts: Floats) -> tuple[Bools, Floats]:
    """Whether each difference Σ cᵢwᵢ has more energy than allowed, and each stimulus's part in that energy.

    Less what noise gives, the energy is Σ cᵢcⱼ wᵢ·wⱼ over i ≠ j.
    """
    products = windows @ windows.T
    np.fill_diagonal(products, 0)
    parts = contrasts @ products * contrasts
    energies = parts.sum(1)
    errors = np.sqrt(2 * np.vecdot(contrasts**2 @ products**2, contrasts**2))
    return (energies > SAFEGUARDS.standard_errors * errors) & (energies - errors > allowed), parts


def _blame(windows: StimulusWindows, template: Floats) -> Floats | None:
    """If something other than a response follows a choice's stimuli, each stimulus's share in it."""
    shown = np.array(list(windows.shown.values()))
    shown = shown[np.minimum(shown.sum(1), (1 - shown).sum(1)) >= SAFEGUARDS.least_flashes]
    contrasts = shown - shown.mean(1, keepdims=True)
    contrasts /= (contrasts**2).sum(1, keepdims=True)  # each now gives the mean of its stimuli less that of the rest

    innovations, usual = _centred(windows.innovations), float(np.vdot(template, template))
    matched = np.maximum(contrasts @ (innovations @ template.ravel()), 0) ** 2 / (usual + 1e-30)
    allowed = SAFEGUARDS.free_energy + SAFEGUARDS.energy_per_match * np.minimum(matched, SAFEGUARDS.most_match * usual)
    loudest = _centred(windows.standard[:, :, windows.standard.var((0, 1)).argmax()])
    # Bursts that differ each time leave no mean, but the limits act on them.
    losses = windows.gains.mean() - windows.gains
    noise = SAFEGUARDS.standard_errors * losses.std() * np.linalg.norm(contrasts, axis=1)
    for is_foreign, parts in (
        _energy_beyond(allowed, innovations, contrasts),
        _energy_beyond(SAFEGUARDS.most_response_sd**2 * len(template), loudest, contrasts),
        (contrasts @ losses > np.maximum(noise, SAFEGUARDS.most_gain_lost), contrasts * losses),
    ):
        if is_foreign.any():
            worst: Floats = parts[is_foreign][parts[is_foreign].sum(1).argmax()]
            return worst / float(worst.sum())
    return None


class ArtefactWatch:
    def __init__(self, template: Floats) -> None:
        self._template = template
        self._recent = deque[tuple[Segment, StimulusWindows]]()

    def check(self, segment: Segment, windows: StimulusWindows) -> tuple[ArtefactFinding | None, list[Segment]]:
        """What is wrong with this segment, and the earlier ones that it shows to have had artefacts too."""
        self._recent.append((segment, windows))
        while sum(len(own.gains) for _, own in self._recent) > SAFEGUARDS.pooled_stimuli:
            self._recent.popleft()
        blamed = []
        parts = [own for _, own in self._recent]
        if len(parts) > 1 and (shares := _blame(_joined(parts), self._template)) is not None:
            by_segment = np.split(shares, np.cumsum([len(own.gains) for own in parts[:-1]]))
            least = SAFEGUARDS.least_blame / len(shares)
            blamed = [one for (one, _), own in zip(self._recent, by_segment, strict=True) if own.mean() > least]
        earlier = [one for one in blamed if one is not segment]
        if segment in blamed or _blame(windows, self._template) is not None:
            return "after_stimuli", earlier
        return "throughout" if windows.gains.mean() < SAFEGUARDS.least_gain else None, earlier
