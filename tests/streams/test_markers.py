import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtbci.base.errors import InputError, Problems
from rtbci.base.settings import validate
from rtbci.streams.markers.parse import MarkerParser, MarkerSettings

JSON = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.text(max_size=3),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=2), inner, max_size=3),
)
SHAPED = st.fixed_dictionaries(
    {"event": st.sampled_from(["trial", "flash", "end"]) | JSON},
    optional={key: JSON | st.just(["A", "B"]) for key in ("choices", "items", "prior", "target", "confidence")},
)


def parse(text, **settings):
    problems = Problems()
    return MarkerParser(MarkerSettings(**settings), problems).parse(text, 1.0), dict(problems.counts)


@given(st.text() | SHAPED.map(json.dumps))
def test_any_marker_is_understood_or_counted(text):
    marker, counts = parse(text)
    assert (marker is None) == (sum(counts.values()) == 1)


@pytest.mark.parametrize("text", ["2", "2.0", " 2 ", "S  2", "s 2", "Stimulus/S  2", "Target"])
def test_spellings_of_a_target(text):
    assert parse(text, target=[2, "S  2"])[0].target is True


@pytest.mark.parametrize(
    ("text", "kind"),
    [
        ("", "unknown_marker"),
        ('{"event": "flash", "items": ["A"]', "broken_marker"),
        ('{"a":' * 10_000, "broken_marker"),
        ('{"event": "flash", "items": "AB"}', "broken_marker"),
        ('{"event": "flash", "items": ["A"], "target": "false"}', "broken_marker"),
        ('{"event": "trial", "choices": ["A", "A"]}', "broken_marker"),
        ('{"event": "trial", "choices": ["A", "B"], "prior": [0.9, 0.9]}', "bad_prior"),
        ('{"event": "trial", "choices": ["A", "B"], "prior": [NaN, 1]}', "bad_prior"),
        ('{"event": "trial", "choices": ["A", "B"], "prior": [1]}', "bad_prior"),
        (json.dumps({"event": "trial", "choices": list(range(2000))}), "too_many_choices"),
        ("x" * 70_000, "marker_too_long"),
    ],
    ids=lambda value: value[:40],
)
def test_bad_markers_are_counted_by_kind(text, kind):
    assert parse(text) == (None, {kind: 1})


def test_each_kind_of_problem_is_logged_once(caplog):
    problems = Problems()
    for text in "a", "b", "{", "{{":
        MarkerParser(MarkerSettings(), problems).parse(text, 0)
    assert len(caplog.records) == 2 and problems.counts == {"unknown_marker": 2, "broken_marker": 2}


def test_codes_map_to_rows_and_columns():
    grid = {"grid": ["AB", "CD"], "rows": [1, 2], "columns": [3, 4], "trial": [99], "target_offset": 10}
    assert parse("99", **grid)[0].items == tuple("ABCD")
    assert [(one.items, one.target) for one, _ in (parse("2", **grid), parse("14", **grid))] == [
        (("C", "D"), False),
        (("B", "D"), True),
    ]


@pytest.mark.parametrize(
    "table",
    [{"target": [1], "nontarget": ["1.0"]}, {"grid": ["AB", "C"]}, {"grid": ["AB"], "rows": [1, 2]}, {"trial": [9]}],
)
def test_a_contradictory_vocabulary_is_refused(table):
    with pytest.raises(InputError, match=r"^markers: "):
        validate(MarkerSettings, table, "markers")


def trial(**fields):
    return parse(json.dumps({"event": "trial", "choices": list("ABCD"), **fields}))


def test_a_trial_gives_its_cue_board_and_context_and_the_cue_is_a_label():
    marker, counts = trial(cue="C", columns=2, context="HI_", confidence=0.9, idle_probability=0)
    assert (marker.cue, marker.columns, marker.context, counts) == ("C", 2, "HI_", {})
    assert (marker.confidence, marker.idle_probability) == (0.9, 0)
    assert (marker.without_labels().cue, marker.without_labels().context) == (None, "HI_")
    assert parse("9", trial=[9], grid=["ABC", "DEF"])[0].columns == 3


@given(st.sampled_from(["cue", "columns", "context"]), JSON)
def test_an_odd_option_costs_a_trial_only_that_option(key, value):
    marker, counts = trial(**{key: value})
    assert marker.items == tuple("ABCD")
    assert counts == ({f"bad_{key}": 1} if value is not None and getattr(marker, key) is None else {})


def test_one_text_can_give_a_label_and_a_group():
    marker, _ = parse("p300,4,1", target=["p300,4,1"], flashes={"p300,4,1": ["A", "B"]})
    assert (marker.items, marker.target) == (("A", "B"), True)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ('{"kind": "rare", "on": {"row": 2}}', (("C",), True)),
        ('{"time":17.2,"on":{"ms":100,"row":2},"kind":"rare"}', (("C",), True)),
        ('{"kind": "rare"}', (None, True)),
        ('{"event": "flash", "items": ["A"]}', (("A",), None)),
        ('{"event": "flash", "items": ["A"], "kind": "rare"}', (("A",), True)),
        ("{'kind': 'often'}", (None, False)),
        ('{"kind": "other"}', None),
    ],
)
def test_another_programs_json_is_matched_by_the_fields_that_are_listed(text, expected):
    table = {
        "target": ['{"kind": "rare"}'],
        "nontarget": ["{'kind': 'often'}"],
        "flashes": {'{"on": {"row": 2}}': ["C"]},
    }
    marker, _ = parse(text, **table)
    assert (marker and (marker.items, marker.target)) == expected


def test_a_remembered_vocabulary_yields_to_the_configs_own_keys_and_codes():
    board = {"grid": ["AB", "CD"], "rows": [11, 12], "columns": [13, 14], "trial": [99]}
    remembered = MarkerSettings(target=[2], nontarget=[1, 3], trigger_channel="Status", file="a.tsv", **board)
    assert MarkerSettings().with_defaults(remembered).vocabulary() == remembered.vocabulary()
    merged = MarkerSettings(target=[3]).with_defaults(remembered)
    assert (merged.target, merged.nontarget, merged.rows, merged.file) == (["3"], ["1"], ["11", "12"], None)
    assert merged.trigger_channel == "Status" and not merged.needs_trigger_channel
    assert MarkerSettings(grid=["WX", "YZ"]).with_defaults(remembered).rows == ["11", "12"]
    wider = MarkerSettings(grid=["ABC", "DEF"]).with_defaults(remembered)
    assert (wider.columns, wider.target) == ([], ["2"])
