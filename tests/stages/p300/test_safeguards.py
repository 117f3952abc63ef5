"""Learning does no harm: bad sittings teach nothing, other sizes and delays are followed, and there is a way back."""

import json
import re
from dataclasses import replace
from unittest.mock import Mock

import numpy as np
import pytest
from typer.testing import CliRunner

import rtbci
from benchmarks.faults import ARTEFACTS, with_artefacts
from rtbci.app.paradigm import describe_calibration
from rtbci.cli import app
from rtbci.dsp.scores import auc
from rtbci.engine.config import parse_config
from rtbci.engine.pipeline import Pipeline
from rtbci.events import Calibration
from rtbci.offline.playing import play
from rtbci.stages.p300.adaptation import artefacts, learner, messages, safeguards
from rtbci.stages.p300.adaptation.segments import TrialOutcome
from rtbci.streams.types import Marker
from tests.support import evidence, of

RATE_HZ, LABELS, BOARD = 64, ["Fz", "Cz", "Pz", "Oz"], "ABCDEFGH<"
GROUPS = [list(BOARD[row : row + 3]) for row in (0, 3, 6)] + [list(BOARD[column::3]) for column in range(3)]
TEXT, FIXED, REVERT = "EHFBGC", "stages.p300.adapt=false", '{"event": "revert"}'
CONFIG = {"stages": {"p300": {}, "selection": {}}}


class Sitting:
    """A person who attends to each choice of `text` in turn, on a board of nine. Small, so that many can be tried."""

    def __init__(self, text, seed, labelled=False, delay_s=0.0, uv=9.0, pattern=(0.4, 0.7, 1.0, 0.8)):
        random, t = np.random.default_rng(seed), 3.0
        self.text, self.markers, self.flashes = text, [], []
        for wanted in text:
            self.markers.append((t - 0.5, json.dumps({"event": "trial", "choices": list(BOARD)})))
            for group in (GROUPS[place] for _ in range(8) for place in random.permutation(6)):
                label = {"target": wanted in group} if labelled else {}
                self.markers.append((t, json.dumps({"event": "flash", "items": group} | label)))
                self.flashes.append((t, group, wanted in group))
                t += 0.2
            self.markers.append((t, '{"event": "end"}'))
            t += 2
        white = random.normal(0, 4, (round((t + 6) * RATE_HZ), len(LABELS)))
        self.eeg_uv = sum(0.7**lag * np.roll(white, lag, 0) for lag in range(12))
        times = np.arange(len(white)) / RATE_HZ
        for flash_s, _, is_target in self.flashes:
            self.eeg_uv += (
                is_target * uv * np.outer(np.exp(-(((times - flash_s - delay_s - 0.33) / 0.06) ** 2)), pattern)
            )
        self.targets = np.array([is_target for *_, is_target in self.flashes])

    def disturb(self, artefact, size=1.0, cell="A", seed=0):
        flashes_s = [t for t, group, _ in self.flashes if cell in group]
        self.eeg_uv = with_artefacts(self.eeg_uv, RATE_HZ, flashes_s, artefact, size, np.random.default_rng(seed))
        return self

    @property
    def recording(self):
        markers = sorted(self.markers)
        return rtbci.Recording.from_arrays(self.eeg_uv, rate_hz=RATE_HZ, labels=LABELS, markers=markers)

    def process(self, model, *overrides, learn=None):
        return list(rtbci.process(CONFIG, self.recording, model, overrides, learn=learn))

    def right_and_wrong(self, events):
        picks = [
            one.choice == wanted
            for one, wanted in zip(of("selection", events), self.text, strict=True)
            if one.confident
        ]
        return sum(picks), len(picks) - sum(picks)

    def auc(self, events, first=0):
        return auc(np.nan_to_num(evidence(events))[first:], self.targets[first:])


@pytest.fixture(scope="module")
def calibrated():
    return rtbci.calibrate(CONFIG, Sitting("AEHBFDCG", 1, labelled=True).recording)


@pytest.fixture(scope="module")
def good():
    return Sitting(TEXT, 2)


@pytest.fixture(scope="module")
def usual(calibrated, good):
    events = good.process(calibrated)
    assert good.right_and_wrong(events) == (len(TEXT), 0)
    return events


@pytest.fixture(scope="module")
def adapted(calibrated, good, tmp_path_factory):
    good.process(calibrated, learn=(path := tmp_path_factory.mktemp("adapted") / "me.model"))
    return rtbci.load_model(path)


def template(model):
    return model.fitted["p300"].arrays["template"]


def assert_same(model, other):
    assert model.fitted.keys() == other.fitted.keys()
    for key, fitted in model.fitted.items():
        np.testing.assert_equal(fitted.arrays, other.fitted[key].arrays)
        assert fitted.parameters == other.fitted[key].parameters and fitted.proved is None


@pytest.mark.parametrize("seed", range(10))
def test_after_any_bad_sittings_a_good_one_types_as_well_as_before(seed, calibrated, good, usual, tmp_path):
    random = np.random.default_rng(seed)
    calibrated.save(path := tmp_path / "me.model")
    for _ in range(random.integers(1, 3)):
        artefact, size = random.choice(list(ARTEFACTS)), random.choice([0, 0.1, 0.3, 1, 3])
        gain, delay_s = random.choice([1, 1, 0.2, 0.6, 1.5, 5]), random.choice([0, 0, -0.1, 0.05, 0.2])
        labelled, uv = random.random() < 0.3, random.choice([9, 9, 0])
        print(f"{artefact=} {size=} {gain=} {delay_s=} {labelled=} {uv=}")  # shown if it fails
        sitting = Sitting("ADBHEA", random.integers(3, 1000), labelled, delay_s, uv)
        sitting.disturb(artefact, size, seed=seed).eeg_uv *= gain
        sitting.process(path, learn=path)
    after = good.process(path)
    right, wrong = good.right_and_wrong(after)
    assert right >= len(TEXT) - 1 and not wrong and good.auc(after) > good.auc(usual) - 0.03


@pytest.mark.parametrize("artefact", ARTEFACTS)
def test_trials_with_artefacts_teach_nothing_and_status_names_them(artefact, calibrated, tmp_path):
    pipeline = Pipeline.for_use(parse_config(CONFIG), calibrated, learn=tmp_path / "me.model")
    list(play(pipeline, Sitting(TEXT, 3).disturb(artefact, size=2).recording))
    assert re.search("follows certain flashes|full of artefacts", " ".join(pipeline.status_messages()))
    assert_same(rtbci.load_model(tmp_path / "me.model"), calibrated)


def test_a_refit_that_has_lost_what_the_labels_taught_is_neither_used_nor_saved(calibrated, tmp_path, monkeypatch):
    monkeypatch.setattr(artefacts, "_blame", lambda *_: None)
    sitting = Sitting("AAAAAA", 3, uv=30, pattern=(-1.5, 1.5, -1.0, 1.4))  # a response, but not this person's
    monkeypatch.setattr(learner, "choose_pseudo_label", lambda *_: "A")
    events = sitting.process(calibrated, learn=tmp_path / "me.model")
    fits = of("calibration", events)
    assert fits and all(fit.auc > 0.9 and not fit.ready and "calibration taught" in fit.message for fit in fits)
    assert_same(rtbci.load_model(tmp_path / "me.model"), calibrated)


def test_a_refit_that_does_worse_than_the_model_in_use_is_neither_used_nor_saved(
    calibrated, good, tmp_path, monkeypatch
):
    fit_detector = learner.fit_detector

    def fit_worse(*arguments):
        fitted = fit_detector(*arguments)
        scores = fitted.held_out.log_bayes_factors
        scores += np.random.default_rng(0).normal(0, 2 * scores.std(), len(scores))
        return fitted

    monkeypatch.setattr(learner, "fit_detector", fit_worse)
    fits = of("calibration", good.process(calibrated, learn=tmp_path / "me.model"))
    assert fits and all(not fit.ready and "did worse" in fit.message for fit in fits)
    assert_same(rtbci.load_model(tmp_path / "me.model"), calibrated)


def test_the_proved_model_outlasts_sittings_until_labels_prove_another(calibrated, adapted, tmp_path):
    assert not np.array_equal(template(adapted), template(calibrated))
    Sitting(TEXT, 4).process(adapted, learn=(path := tmp_path / "me.model"))
    assert_same(rtbci.load_model(path).proved(), calibrated)
    Sitting("ABC", 5, labelled=True).process(path, learn=path)
    checked = rtbci.load_model(path)
    assert_same(checked.proved(), checked)
    assert not np.array_equal(template(checked), template(calibrated))


@pytest.mark.parametrize("learns", [True, False])
def test_a_marker_goes_back_and_an_event_says_so(learns, calibrated, adapted, tmp_path):
    sitting = Sitting("EH", 4)
    sitting.markers += [(0.5, REVERT), (7.0, REVERT)]
    events = sitting.process(adapted, FIXED, learn=tmp_path / "me.model" if learns else None)
    assert [(one.reason, one.changed) for one in of("revert", events)] == [("asked", True), ("asked", False)]
    np.testing.assert_allclose(evidence(events)[48:], evidence(sitting.process(calibrated, FIXED))[48:], atol=0.1)
    if learns:
        assert_same(rtbci.load_model(tmp_path / "me.model"), calibrated)


@pytest.mark.parametrize(("text", "sign"), [("B<C<D<E<", "undos"), ("BBBBBBB", "repeats")])
def test_the_service_goes_back_by_itself(text, sign, calibrated, adapted, tmp_path, caplog):
    events = Sitting(text, 4, uv=14).process(adapted, learn=tmp_path / "me.model")
    assert [one.reason for one in of("revert", events)] == [sign] and "has gone back" in caplog.text
    assert_same(rtbci.load_model(tmp_path / "me.model"), calibrated)


def test_a_model_that_selects_nothing_gives_way_to_the_proved_one(adapted, good):
    detector = adapted.fitted["p300"]
    deaf = replace(detector, arrays=detector.arrays | {"template": 1e-3 * np.roll(template(adapted), 15, 0)})
    events = good.process(replace(adapted, fitted=adapted.fitted | {"p300": deaf}))
    assert [one.reason for one in of("revert", events)] == ["missed_choices"]
    assert [one.choice for one in of("selection", events) if one.confident][-3:] == list(TEXT[-3:])


@pytest.mark.parametrize(("choices", "typed"), [("YN", "Y" * 12), (BOARD, "AB<CD<EF<<GH"), (BOARD, "AABBBCC")])
def test_ordinary_typing_is_no_sign(choices, typed):
    signs, trial = safeguards.WarningSigns(), Marker("trial", 0, 0, "", items=tuple(choices))
    assert not any(signs.update(TrialOutcome(trial, selected=choice), choice) for choice in typed[:9])


@pytest.mark.parametrize("gain", [0.2, 5])
def test_another_size_is_followed_there_and_back_and_its_factor_is_given(gain, calibrated, usual, caplog):
    sitting = Sitting(TEXT, 2)
    sitting.eeg_uv[: 36 * RATE_HZ] *= gain
    events = sitting.process(calibrated)
    sizes = np.reshape([one.eeg_size for one in of("p300", events)], (len(TEXT), -1))
    np.testing.assert_allclose(sizes[[1, 2, 4, 5], -1], [gain, gain, 1, 1], rtol=0.15)
    assert sitting.right_and_wrong(events) >= (len(TEXT) - 1, 0)
    assert float(re.search(r"a factor of ([\d.]+)", caplog.text)[1]) == pytest.approx(gain, rel=0.15)
    assert "size again" in caplog.text


@pytest.mark.parametrize("artefact", ARTEFACTS)
@pytest.mark.parametrize("size", [1, 3])
def test_an_artefact_on_top_of_a_small_gain_is_not_taken_for_a_large_gain(artefact, size, calibrated):
    sitting = Sitting("AD", 5).disturb(artefact, size, seed=2)
    sitting.eeg_uv *= 1.5
    assert max(one.eeg_size for one in of("p300", sitting.process(calibrated))) < 3


@pytest.mark.parametrize("delay_s", [0.05, -0.07, 0.1])
def test_another_delay_is_followed_within_the_first_trial(delay_s, calibrated):
    events = Sitting("EH", 2, delay_s=delay_s, uv=12).process(calibrated)
    assert of("p300", events)[47].delay_s == pytest.approx(delay_s, abs=0.025)


def test_another_delay_is_followed_with_neither_trials_nor_labels(calibrated):
    sitting = Sitting("EHFB", 2, delay_s=0.06, uv=12)
    sitting.markers = [(t, "stimulus") for t, *_ in sitting.flashes]
    events = sitting.process(calibrated)
    assert of("p300", events)[-1].delay_s == pytest.approx(0.06, abs=0.025) and sitting.auc(events, 96) > 0.9


def test_chunks_change_no_decision_while_size_and_delay_are_followed(calibrated):
    sitting = Sitting("EHF", 2, delay_s=0.1)
    sitting.eeg_uv *= 4
    whole, decoder = sitting.process(calibrated), rtbci.Decoder(CONFIG, calibrated, labels=LABELS, rate_hz=RATE_HZ)
    events = [event for t, text in sitting.markers for event in decoder.mark(text, t)]
    for rows in np.array_split(sitting.eeg_uv, len(sitting.eeg_uv) // 3):
        events += decoder.push(rows)
    for kind, fields in ("p300", ["log_bayes_factor", "delay_s", "eeg_size"]), ("detection", ["t"]):
        pushed, at_once = (
            [[getattr(one, name) for name in fields] for one in of(kind, own)] for own in (events, whole)
        )
        np.testing.assert_allclose(pushed, at_once, atol=1e-6)


def test_a_calibration_that_is_not_ready_says_the_true_cause(tmp_path):
    short = Sitting("A", 1, labelled=True)
    first = of("calibration", short.process(None, learn=tmp_path / "short.model"))[0]
    assert first.auc > 0.75 and not first.ready and "too few examples" in first.message
    restless = Sitting("AEHB", 1, labelled=True, uv=0)
    bursts = np.arange(len(restless.eeg_uv)) % (5 * RATE_HZ) < 1.7 * RATE_HZ
    restless.eeg_uv[bursts] += np.random.default_rng(0).normal(0, 200, (bursts.sum(), len(LABELS)))
    assert "artefacts cover" in rtbci.calibrate(CONFIG, restless.recording).warnings[0]


def test_the_page_says_the_true_cause():
    cases = [(0.89, 0.0, 11, "Too few examples"), (0.52, 0.5, 80, "Artefacts"), (0.52, 0.0, 80, "No clear response")]
    for area, disturbed_share, targets, words in cases:
        message = messages.not_good_enough(
            area, np.ones(targets, bool), disturbed_share, Mock(bad_channels=[]), True, False
        )
        event = Calibration(t=0, decided_at=0, stage="p300", examples=99, auc=area, ready=False, message=message)
        assert describe_calibration(event).startswith(words)


def test_the_command_goes_back_and_keeps_the_file_as_it_was(calibrated, adapted, tmp_path):
    adapted.save(path := tmp_path / "me.model")
    before = path.read_bytes()
    assert "last calibration" in CliRunner().invoke(app, ["revert", str(path)]).output
    assert_same(rtbci.load_model(path), calibrated)
    assert before in [one.read_bytes() for one in tmp_path.iterdir()]
    assert "no earlier model" in CliRunner().invoke(app, ["revert", str(path)]).output
