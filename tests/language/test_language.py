import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtbci.language.alphabets import alphabet, languages, upper
from rtbci.language.choices import written
from rtbci.language.prior import TUNING, LanguageModel
from rtbci.language.words import parse_counts, word_list

GRID = list("ABCDEFGHIJKLMNOPQRSTUVWXYZ123456789_")
ENGLISH = LanguageModel("en")


def prior(context, choices=GRID, model=ENGLISH, **options):
    return dict(zip(choices, model.prior(choices, context, **options), strict=True))


def likeliest(*arguments, **options):
    probabilities = prior(*arguments, **options)
    return max(probabilities, key=probabilities.get)


@pytest.mark.parametrize("layout", [{"indent": 0}, {"separators": (",", ":")}, {"ensure_ascii": True}])
def test_a_word_file_is_read_alike_in_any_layout(layout):
    counts = {"über": 20, "a": 1_000_000, "an": 30, "and": 450, "an apple": 5, "x" * 40: 7}
    words = parse_counts(json.dumps(counts, **{"ensure_ascii": False} | layout).encode())
    total = 1_000_505  # the overlong word is left out
    assert words.share_beginning(["an", "ü", "b", "", "x" * 50]) * total == pytest.approx([485, 20, 0, total, 0])
    assert words.share_of(["an", "ü"]) * total == pytest.approx([30, 0])
    assert sorted(words.likeliest("an", 2)) == ["an", "and"]


def test_a_list_is_the_one_that_its_package_gives():
    from spellchecker import SpellChecker

    counts = SpellChecker(language="ru").word_frequency.dictionary
    words = [word for word in counts if len(word.encode()) < 32]
    expected = np.array([counts[word] for word in words])
    np.testing.assert_allclose(word_list("ru").share_of(words), expected / expected.sum(), atol=1e-12)


@pytest.mark.parametrize("language", languages())
def test_every_language_predicts_its_commonest_words(language):
    model, board = LanguageModel(language), [*upper(alphabet(language)), "_"]
    words = [word for word in word_list(language).likeliest("", 50) if word.isalpha()]
    text = upper(" ".join(words))
    bits = [-np.log2(prior(text[:n], board, model)[letter.replace(" ", "_")]) for n, letter in enumerate(text)]
    assert np.mean(bits) < 0.65 * np.log2(len(board))


def test_the_prior_follows_the_word_begun_in_any_letter_case():
    assert [likeliest(text) for text in ("THE Q", "the_q", "SOMETHIN", "SOMETHING")] == ["U", "U", "G", "_"]
    assert likeliest("Q", [letter.lower() for letter in GRID]) == "u"
    assert sum(prior("ROOM 1")[digit] for digit in "123456789") > 0.4


def test_a_plain_letter_stands_for_its_accented_forms():
    french = LanguageModel("fr")
    assert likeliest("DEJ", model=french) == "A"  # déjà
    assert likeliest("L'HOMM", model=french) == "E"
    assert "l'homme" in french.completions(GRID, "L'HOM", 3, ())


def test_an_offered_word_takes_its_share_from_its_next_letter():
    plain, offered = prior("BECA"), prior("BECA", [*GRID, "BECAUSE_", "<"])
    assert plain["U"] > 0.8 and offered["BECAUSE_"] > 0.75 and offered["U"] < 0.1
    assert prior("TH", passed_over=["THAT_"])["A"] < 0.75 * prior("TH")["A"]


@given(
    st.text(max_size=60),
    st.lists(st.text(min_size=1, max_size=40) | st.sampled_from([*GRID, "<", "THE_"]), unique=True, min_size=2),
)
def test_anything_can_be_typed_on_any_board(context, choices):
    probabilities = ENGLISH.prior(choices, context)
    assert probabilities.sum() == pytest.approx(1)
    assert probabilities.min() >= 0.99 * TUNING.uniform_share / len(choices)


def test_a_board_of_phrases_has_an_even_prior():
    for context in "", "YES ", "YES":
        assert prior(context, ["YES", "NO"]) == pytest.approx({"YES": 0.5, "NO": 0.5})


def test_what_choices_write():
    cases = [("I", "_"), ("I WA", "WATER_"), ("I DO ", "."), ("OK", "Thank you"), ("", "A")]
    assert [written(*case) for case in cases] == ["I ", "I WATER ", "I DO. ", "OK Thank you ", "A"]
