import json
from dataclasses import replace

import numpy as np
import pytest

from rtbci.base.errors import InputError, Problems
from rtbci.events import P300
from rtbci.offline.measures import bits_per_choice
from rtbci.offline.playing import play
from rtbci.stages.contract import Fitted, ScoredStimuli
from rtbci.stages.p300.selection.accumulator import EvidenceAccumulator
from rtbci.stages.p300.selection.habits import LabelledFlashes
from rtbci.stages.p300.selection.learner import SelectionLearner
from rtbci.stages.p300.selection.overlap import OverlapModel, fit_overlap
from rtbci.stages.p300.selection.stage import SelectionSettings, SelectionStage
from rtbci.streams.types import Marker
from tests.support import MARKERS, changed, of, part, pipeline_for, run, session

TRIAL, END = '{"event": "trial", "choices": ["A", "B"]}', '{"event": "end"}'
FLASH = '{"event": "flash", "items": ["A"]}'


def test_it_spells_and_stops_early(model, later):
    selections = of("selection", run("p300", model, later, "stages.selection.confidence=0.95"))
    assert [(one.choice, one.confident) for one in selections] == [("H", True), ("I", True)]
    assert all(one.flashes < 60 and one.probability >= 0.95 for one in selections)


def test_only_the_selection_of_a_trial_with_a_cue_is_cued(model, later):
    _, texts, times = part(later, "Markers")
    texts[0, 0] = json.dumps(json.loads(texts[0, 0]) | {"cue": "H"})
    selections = of("selection", run("p300", model, changed(later, MARKERS, texts, times)))
    assert [one.cued for one in selections] == [True, False]


def test_a_person_who_is_not_attending_gets_no_confident_choice(model):
    selections = of("selection", run("p300", model, session("attending=false", "eeg.seed=3", "speller.text=ABCDE")))
    assert [(one.confident, one.flashes) for one in selections] == [(False, 72)] * 5


def test_the_next_trial_may_follow_a_confident_choice_without_an_end(model, later):
    first, (_, texts, times) = of("selection", run("p300", model, later))[0], part(later, "Markers")
    kept = times < first.decided_at
    recording = changed(later, MARKERS, np.r_[texts[kept], [[TRIAL]]], np.r_[times[kept], first.decided_at + 0.01])
    assert of("selection", run("p300", model, recording))[0] == first


def test_a_prior_speeds_the_choice(model, later):
    _, texts, times = part(later, "Markers")
    trial = json.loads(texts[0, 0])
    texts[0, 0] = json.dumps(trial | {"prior": [0.93 if choice == "H" else 0.002 for choice in trial["choices"]]})
    without, helped = (
        of("selection", run("p300", model, one))[0] for one in (later, changed(later, MARKERS, texts, times))
    )
    assert helped.choice == "H" and helped.flashes < without.flashes


@pytest.mark.parametrize(
    ("texts", "problem", "reasons"),
    [
        ([FLASH], "flash_outside_trial", []),
        ([TRIAL, FLASH.replace("A", "Z"), END], "unknown_item", ["no_evidence"]),
        ([TRIAL, FLASH, TRIAL, END], "trial_never_ended", ["no_evidence", "never_ended"]),
        ([TRIAL, FLASH], "trial_never_ended", ["never_ended"]),
        ([TRIAL[:-1], FLASH, END], "broken_marker", []),
        ([TRIAL[:-1] + ', "prior": [1, 1]}', FLASH, END], "bad_prior", []),
    ],
)
def test_bad_input_is_counted_and_chooses_nothing(texts, problem, reasons, model, later):
    pipeline = pipeline_for("p300", model, "stages.selection.timeout_s=5")
    recording = changed(later, MARKERS, np.array(texts, object)[:, None], 1003 + np.arange(len(texts)) / 5)
    selections = of("selection", play(pipeline, recording))
    assert pipeline.problems.counts[problem] == 1
    assert [(one.reason, one.choice, one.confident) for one in selections] == [
        (reason, None, False) for reason in reasons
    ]


def test_stated_confidence_holds_when_scores_overlap():
    """Six choices; each score shares its noise with its neighbours and takes some of their responses."""
    random = np.random.default_rng(0)

    def trial(wanted):
        items = np.concatenate([random.permutation(6) for _ in range(8)])
        noise = np.convolve(random.normal(size=50), [0.6, 0.6, 0.5], "valid")
        return items, noise + np.convolve(items == wanted, [0.5, 1.8, 0.5], "same")

    items, scores = np.concatenate([trial(0) for _ in range(30)], axis=1)
    times = np.arange(len(items)) * 0.16 + np.arange(len(items)) // 48 * 20
    stage = SelectionStage(SelectionSettings())
    stage.problem_log = Problems()
    labelled = LabelledFlashes(times, items == 0, np.zeros(len(items), bool), np.full(len(items), np.inf))
    stage.load_fitted(fit_overlap(labelled, [None] * len(items), scores).to_fitted(0))
    outcomes = {True: [], False: []}
    for attending in [True] * 700 + [False] * 300:
        items, scores = trial(0 if attending else -1)
        stage.mark(Marker("trial", 0, 0, "", tuple("012345")))
        for n, item in enumerate(items):
            stage.mark(Marker("stimulus", 0.16 * n, 0, "", (str(item),), number=n))
        stage.mark(Marker("end", 9, 9, ""))
        flashes = [P300(t=0.16 * n, decided_at=0, marker="", log_bayes_factor=score) for n, score in enumerate(scores)]
        (selection,) = [event for flash in flashes for event in stage.hear(flash)]
        outcomes[attending] += [selection.choice == "0"] * selection.confident
    assert len(outcomes[True]) > 500 and np.mean(outcomes[True]) >= 0.99
    assert len(outcomes[False]) < 0.04 * 300  # the bound that 0.99 and an idle probability of 0.2 imply


def test_bits():
    assert [bits_per_choice(accuracy, 4) for accuracy in (1, 0.5, 0.1)] == pytest.approx([2, 0.2075, 0], abs=1e-4)


def with_trial_fields(recording, **fields):
    _, texts, times = part(recording, "Markers")
    texts[0, 0] = json.dumps(json.loads(texts[0, 0]) | fields)
    return changed(recording, MARKERS, texts, times)


def test_a_context_or_a_lower_confidence_speeds_the_choice(model, later):
    def first(**fields):
        return of("selection", run("p300", model, with_trial_fields(later, **fields)))[0]

    plain, even = first(confidence=0.9999), [1 / 36] * 36
    for helped in first(context="SO MUC", confidence=0.9999), first(confidence=0.9):
        assert helped.choice == "H" and helped.flashes < plain.flashes
    assert first(context="SO MUC", prior=even, confidence=0.9999).probability == pytest.approx(plain.probability)
    assert first(idle_probability=1 - 1e-9).flashes > first().flashes


def test_an_unknown_language_is_refused(model):
    with pytest.raises(InputError, match=r"stages\.selection\.language.*Did you mean"):
        pipeline_for("p300", model, "stages.selection.language=eng")


def weigh(stage, scores, columns=None, between=lambda n: None):
    """Flashes A, B and C in turn, and returns the belief."""
    stage.problem_log = Problems()
    stage.mark(Marker("trial", 0, 0, "", tuple("ABC"), columns=columns, confidence=1 - 1e-12))
    for n in range(len(scores)):
        stage.mark(Marker("stimulus", 0.2 * n, 0, "", ("ABC"[n % 3],), number=n))
    for n, score in enumerate(scores):
        between(n)
        stage.hear(P300(t=0.2 * n, decided_at=0, marker="", log_bayes_factor=score))
    return next(iter(stage.display_events())).probabilities


def test_without_a_model_no_single_flash_decides():
    assert 0.5 < weigh(SelectionStage(SelectionSettings()), [500.0])["A"] < 0.9
    assert weigh(SelectionStage(SelectionSettings()), [3.0, -3, -3] * 4)["A"] > 0.99


def test_a_model_that_comes_in_mid_trial_weighs_the_whole_trial(model):
    early, late = SelectionStage(SelectionSettings()), SelectionStage(SelectionSettings())
    fitted, scores = model.fitted["selection"], [1.0, -1, 0, 2, 0, -1]
    early.load_fitted(fitted)
    assert weigh(late, scores, between=lambda n: n == 4 and late.load_fitted(fitted)) == weigh(early, scores)


def test_the_learner_finds_how_much_a_neighbouring_cell_draws():
    random, learner, flashes = np.random.default_rng(0), SelectionLearner(SelectionSettings()), []
    for start in range(0, 4000, 40):
        learner.mark(Marker("trial", start, start, "", tuple("ABCD"), columns=4))
        for n, item in enumerate(random.permutation(list("ABCD" * 5)), 1):
            flashes.append(Marker("stimulus", start + n, start + n, "", (item,), number=len(flashes)))
            learner.mark(flashes[-1])
    amplitudes = np.array([{"A": 1, "B": 0.45}.get(flash.items[0], 0) for flash in flashes])
    scored = ScoredStimuli(
        flashes, np.array([flash.t for flash in flashes], float), amplitudes == 1, random.normal(3 * amplitudes)
    )
    assert learner.fit({"mine": Fitted({}, held_out=scored)}).parameters["neighbour_share"] == pytest.approx(
        0.45, abs=0.05
    )
    assert not learner.fit({"mine": Fitted({})}).arrays
    own = learner.fit({"mine": Fitted({}, held_out=scored)})
    learner.resume(replace(own, arrays=own.arrays | {"line": 0 * own.arrays["line"]}), labelled=False)
    pooled = learner.fit({"mine": Fitted({}, held_out=replace(scored))})
    assert pooled.arrays["line"] == pytest.approx(own.arrays["line"] * 500 / 550, abs=0.01)
    with pytest.raises(InputError):  # while running, that would replace a good model with none
        learner.fit({"mine": Fitted({})})


def test_scores_that_are_all_raised_alike_do_not_select_what_flashes_most(model):
    overlap = OverlapModel.from_fitted(model.fitted["selection"])
    (base, response, *_), accumulator = overlap.coefficients, EvidenceAccumulator(overlap, np.zeros(3))
    for n in range(60):
        accumulator.add_score(accumulator.add_flash(2.0 * n, [int(n % 3 == 0)]), base + 0.7 * response)
    assert accumulator.probabilities[-1] > 0.99
