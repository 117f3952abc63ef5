"""The sentence model in its real process. The model is a tiny one, made here, which knows a few pairs of words."""

import gc
import importlib.util
import json
import shutil
import time

import numpy as np
import psutil
import pytest

import rtbci
from rtbci.base.errors import Problems
from rtbci.engine.config import load_config
from rtbci.events import P300
from rtbci.language.next_words import as_prose
from rtbci.language.sentences import CONTEXT_CHARS, _finished_words, sentence_model
from rtbci.speller import Speller
from rtbci.stages.p300.selection.stage import SelectionSettings, SelectionStage
from rtbci.streams.types import Marker

PAIRS = {"the": "zebra", "zebra": "juggles", "juggles": ".", ".": "Quietly"}
PATIENCE_S = 120
REAL_MODEL = "HuggingFaceTB/SmolLM2-135M"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A Llama with no layers: each token alone gives the next."""
    tokenizers = pytest.importorskip("tokenizers")
    safetensors = pytest.importorskip("safetensors.numpy")
    pytest.importorskip("huggingface_hub")
    path = tmp_path_factory.mktemp("model")
    tokens = {token: n for n, token in enumerate(dict.fromkeys(["other", "a", *PAIRS, *PAIRS.values()]))}
    words = {"type": "WordLevel", "vocab": tokens, "unk_token": "other"}
    (path / "tokenizer.json").write_text(json.dumps({"model": words, "pre_tokenizer": {"type": "Whitespace"}}))
    tokenizers.Tokenizer.from_file(str(path / "tokenizer.json"))
    head = np.zeros((len(tokens), len(tokens)), np.float32)
    for token, place in tokens.items():
        head[tokens[PAIRS.get(token, "other")], place] = 4
    weights = {"embed_tokens": np.eye(len(tokens), dtype="f4"), "norm": np.ones(len(tokens), "f4"), "lm_head": head}
    safetensors.save_file({f"{name}.weight": one for name, one in weights.items()}, path / "model.safetensors")
    config = {"model_type": "llama", "num_hidden_layers": 0, "num_attention_heads": 1, "hidden_size": len(tokens)}
    (path / "config.json").write_text(json.dumps(config))
    return path


@pytest.fixture
def own_folder(folder, tmp_path):
    """A copy, and so a process that no other test shares."""
    return shutil.copytree(folder, tmp_path / "model")


def words_after(speller, *choices, model=None):
    """With `model`, each trial lasts until that has answered."""
    for choice in choices:
        speller.next_trial()
        if model:
            model.wait(PATIENCE_S)
        speller.choose(choice)
    return [cell.label for cell in speller.next_trial().cells if cell.kind == "word"]


def speller_and_model(name):
    return Speller(calibrated=True, language_model=str(name)), sentence_model(str(name), "en")


def test_the_next_word_is_ready_as_soon_as_the_last_is_chosen(folder):
    speller, model = speller_and_model(folder)
    assert words_after(speller, "A_", "THE_", model=model)[0] == "ZEBRA"
    assert "ZEBRA" not in words_after(Speller(calibrated=True), "A_", "THE_")
    assert words_after(speller, "ZEBRA_", "<", model=model)[0] == "ZEBRA"


def test_a_sentence_may_end_without_its_full_stop(folder):
    speller, model = speller_and_model(folder)
    assert words_after(speller, "A_", *"JUGGLES_", model=model)[0] == "QUIETLY"


def test_the_word_list_and_own_words_stay_in_the_mixture(folder):
    speller, model = speller_and_model(folder)
    words = words_after(speller, "THE_", "XYLO_", "THE_", model=model)
    assert words[0] == "ZEBRA" and {"XYLO", "YOU"} <= set(words)


def test_it_serves_only_the_language_that_it_was_given_for(folder):
    speller, model = speller_and_model(folder)
    speller.language = "de"
    assert words_after(speller, "THE_", model=model) == words_after(Speller(language="de", calibrated=True), "THE_")


def test_nothing_waits_for_a_model_that_hangs(own_folder):
    speller, model = speller_and_model(own_folder)
    model.wait(PATIENCE_S)
    psutil.Process(model._process.pid).suspend()
    choices = ["A_", "THE_"] * 40  # more than a pipe holds
    assert words_after(speller, *choices) == words_after(Speller(calibrated=True), *choices)
    assert model._jobs.waiting <= 1 and model.failure is None
    model.wait(0.1)
    assert "no answer" in model.failure


def test_the_word_list_serves_when_the_model_dies(own_folder):
    speller, model = speller_and_model(own_folder)
    model.wait(PATIENCE_S)
    model._process.kill()
    assert words_after(speller, "A_", "THE_", model=model) == words_after(Speller(calibrated=True), "A_", "THE_")
    assert "the word list serves" in model.failure


def test_its_process_ends_with_its_last_user_or_its_parent(own_folder, monkeypatch):
    monkeypatch.setattr("rtbci.base.threads.JobQueue.IDLE_S", 0.01)
    model = sentence_model(str(own_folder), "en")
    model.wait(PATIENCE_S)
    process = model._process
    del model
    gc.collect()
    assert process.wait(PATIENCE_S) is not None
    model = sentence_model(str(own_folder), "en")
    model._process.stdin.close()  # as when the parent is killed
    assert model._process.wait(PATIENCE_S) == 0


@pytest.mark.parametrize(
    ("file", "content", "cause"),
    [
        ("config.json", '{"model_type": "own", "auto_map": {"AutoModel": "own.Model"}}', "its type is 'own'"),
        ("config.json", '{"model_type": "llama", "rope_scaling": {"factor": 8}}', "rope_scaling is not supported"),
        ("config.json", "[", "damaged"),
        ("tokenizer.json", "{}", "damaged"),
        ("model.safetensors", "cut short", "damaged"),
    ],
)
def test_a_model_that_cannot_run_says_why(file, content, cause, own_folder):
    (own_folder / file).write_text(content)
    stage = stage_with(own_folder)
    assert likeliest(stage, "A THE ") == "T"
    assert cause in stage.status_message() and stage.problem_log.counts["sentence_model_failed"] == 1


def test_what_is_plainly_wrong_is_refused_with_the_config(own_folder, monkeypatch):
    def load(name):
        load_config({"stages": {"p300": {}, "selection": {"language_model": str(name)}}})

    load(own_folder)
    (own_folder / "model.safetensors").rename(own_folder / "pytorch_model.bin")  # a pickle
    with pytest.raises(rtbci.InputError, match=r"language_model: .* has no model\.safetensors"):
        load(own_folder)
    with pytest.raises(rtbci.InputError, match="neither a folder nor a name"):
        load(own_folder / "missing")
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(rtbci.InputError, match="needs the extra `sentences`"):
        load(REAL_MODEL)


def test_a_model_that_cannot_be_downloaded_says_so(folder, tmp_path, monkeypatch):
    monkeypatch.setenv("HF_HUB_OFFLINE", "1")
    monkeypatch.setenv("HF_HUB_CACHE", str(tmp_path))
    model = sentence_model("nobody/nothing", "en")
    model.wait(PATIENCE_S)
    assert "could not be downloaded" in model.failure


def stage_with(name):
    stage = SelectionStage(SelectionSettings(language_model=str(name)))
    stage.problem_log = Problems()
    return stage


def likeliest(stage, context):
    """After one flash that tells nothing."""
    stage.mark(Marker("trial", 0, 0, "", tuple("TZQ"), context=context))
    stage.mark(Marker("stimulus", 1, 1, "", ("Q",), number=0))
    stage.hear(P300(t=1, decided_at=2, marker="", stimulus_number=0, log_bayes_factor=0.0))
    (belief,) = stage.display_events()
    return max(belief.probabilities, key=belief.probabilities.get)


def test_a_trial_with_a_context_gets_the_prior_offline_and_never_waits_live(own_folder):
    stage = stage_with(own_folder)
    assert likeliest(stage, "A_THE_") == "Z"
    stage.waits_for_sentence_model = False
    process = psutil.Process(sentence_model(str(own_folder), "en")._process.pid)
    process.suspend()
    assert likeliest(stage, "A A THE ") == "T" and stage.status_message() is None
    process.resume()
    deadline_s = time.monotonic() + PATIENCE_S
    while likeliest(stage, "A A THE ") != "Z":
        assert time.monotonic() < deadline_s
        time.sleep(0.02)


def test_the_model_reads_finished_words_in_the_usual_letter_case():
    assert as_prose(_finished_words("YES. I THINK I'M_FINE  TO"), "en") == "Yes. I think I'm fine"
    assert as_prose("Ask Zia", "en") == "Ask Zia"
    long = _finished_words("SEVERAL WORDS \ud800 " * 1000)
    assert CONTEXT_CHARS - 10 < len(long.encode()) <= 2 * CONTEXT_CHARS and set(long.split()) == {
        "SEVERAL",
        "WORDS",
        "?",
    }


def test_a_real_model_finishes_a_sentence():
    hub = pytest.importorskip("huggingface_hub")
    if not isinstance(hub.try_to_load_from_cache(REAL_MODEL, "model.safetensors"), str):
        pytest.skip(f"{REAL_MODEL} has not been downloaded")
    speller, model = speller_and_model(REAL_MODEL)
    assert "TEA" in words_after(speller, "I_", "WANT_", "A_", "CUP_", "OF_", model=model)
