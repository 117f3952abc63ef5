"""EEGNet-8,2 of Lawhern et al., "EEGNet: A Compact Convolutional Neural Network for EEG-based BCIs"."""

from copy import deepcopy
from typing import Self

import numpy as np
import torch
from torch import nn

from rtbci.base.arrays import Bools, Floats
from rtbci.dsp.scores import auc

TEMPORAL_FILTERS = 8
SPATIAL_FILTERS_EACH = 2
DROPOUT = 0.5
BATCH_SIZE = 64
MOST_PASSES = 80
PATIENCE_PASSES = 20
VALIDATION_SHARE = 0.2


class EegNet:
    """For epochs at 64 Hz, half the paper's rate, so its kernels and first pooling are half as long.

    The last fifth of the targets and of the other flashes is held out, and the pass that scores best on it is kept.
    """

    def fit(self, epochs: Floats, is_target: Bools) -> Self:
        torch.manual_seed(0)
        torch.set_num_threads(1)
        self._build(*epochs.shape[1:])
        held_out = np.zeros(len(epochs), bool)
        for places in np.flatnonzero(is_target), np.flatnonzero(~is_target):
            held_out[places[int((1 - VALIDATION_SHARE) * len(places)) :]] = True
        inputs = _as_images(epochs[~held_out])
        labels = torch.tensor(is_target[~held_out], dtype=torch.float32)
        loss = nn.BCEWithLogitsLoss(pos_weight=(1 - labels).sum() / labels.sum())
        optimiser = torch.optim.Adam(self._network.parameters(), lr=0.003)
        aucs, best = [], None
        while len(aucs) < MOST_PASSES and (not aucs or len(aucs) - np.argmax(aucs) <= PATIENCE_PASSES):
            self._network.train()
            for batch in torch.randperm(len(inputs)).split(BATCH_SIZE):
                optimiser.zero_grad()
                loss(self._network(inputs[batch])[:, 0], labels[batch]).backward()
                optimiser.step()
                self._limit_norms()
            aucs.append(auc(self.decision_function(epochs[held_out]), is_target[held_out]))
            if np.argmax(aucs) == len(aucs) - 1:
                best = deepcopy(self._network.state_dict())
        self._network.load_state_dict(best)
        return self

    def decision_function(self, epochs: Floats) -> Floats:
        self._network.eval()
        with torch.no_grad():
            return torch.cat([self._network(batch)[:, 0] for batch in _as_images(epochs).split(256)]).numpy()

    def _build(self, channels: int, samples: int) -> None:
        maps = TEMPORAL_FILTERS * SPATIAL_FILTERS_EACH
        self._spatial = nn.Conv2d(TEMPORAL_FILTERS, maps, (channels, 1), groups=TEMPORAL_FILTERS, bias=False)
        self._output = nn.Linear(maps * (samples // 8), 1)
        self._network = nn.Sequential(
            nn.Conv2d(1, TEMPORAL_FILTERS, (1, 33), padding="same", bias=False),
            nn.BatchNorm2d(TEMPORAL_FILTERS),
            self._spatial,
            nn.BatchNorm2d(maps),
            nn.ELU(),
            nn.AvgPool2d((1, 2)),
            nn.Dropout(DROPOUT),
            nn.Conv2d(maps, maps, (1, 15), padding="same", groups=maps, bias=False),
            nn.Conv2d(maps, maps, 1, bias=False),
            nn.BatchNorm2d(maps),
            nn.ELU(),
            nn.AvgPool2d((1, 4)),
            nn.Dropout(DROPOUT),
            nn.Flatten(),
            self._output,
        )

    def _limit_norms(self) -> None:
        for layer, most in (self._spatial, 1.0), (self._output, 0.25):
            layer.weight.data = layer.weight.data.renorm(2, 0, most)


def _as_images(epochs: Floats) -> torch.Tensor:
    return torch.tensor(epochs[:, None], dtype=torch.float32)
