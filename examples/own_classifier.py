"""A speller on a scikit-learn classifier, in place of rtbci's own detector. examples/own_classifier.toml loads it."""

import numpy as np
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import cross_val_predict

import rtbci
from rtbci.events import P300


def features(epoch):
    """Each channel's mean in 20 steps of 40 ms after the flash."""
    return epoch.samples[epoch.times > 0].reshape(20, 5, -1).mean(axis=1).ravel()


class LdaLearner(rtbci.EpochStage, rtbci.Learner):
    def __init__(self, settings):
        super().__init__(settings)
        self.features, self.targets = [], []

    def process_epoch(self, epoch):
        if epoch.marker.target is not None and not epoch.reason:
            self.features.append(features(epoch))
            self.targets.append(epoch.marker.target)

    def fit(self, earlier):
        if min(self.targets.count(True), self.targets.count(False)) < 20:
            raise rtbci.InputError("too few flashes: 20 targets and 20 non-targets are needed. Record for longer.")
        # With equal priors, the classifier's log odds are a log Bayes factor.
        lda = LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto", priors=[0.5, 0.5])
        held_out = cross_val_predict(lda, np.array(self.features), self.targets, method="decision_function")
        lda.fit(self.features, self.targets)
        arrays = {"weights": lda.coef_[0], "offset": lda.intercept_}  # the numbers, not the object: no pickle
        return rtbci.Fitted(arrays, figures={"auc": roc_auc_score(self.targets, held_out)}, examples=len(held_out))


class Lda(rtbci.EpochStage):
    learner_type, requires_model, event_types = LdaLearner, True, ("p300",)

    def load_fitted(self, fitted):
        self.weights, self.offset = fitted.arrays["weights"], fitted.arrays["offset"][0]

    def process_epoch(self, epoch):
        flash = {"t": epoch.marker.t, "marker": epoch.marker.text, "decided_at": epoch.decided_at}
        evidence = None if epoch.reason else features(epoch) @ self.weights + self.offset
        yield P300(**flash, stimulus_number=epoch.marker.number, log_bayes_factor=evidence, reason=epoch.reason)
