"""Users teach it their markers."""

import json

import pytest

import rtbci
from rtbci.base.errors import InputError, Problems
from rtbci.base.settings import validate
from rtbci.engine.config import load_config
from rtbci.streams.markers.parse import MarkerParser, MarkerSettings
from tests.support import MARKERS, ROOT, changed, evidence, of, part

EXAMPLES = ROOT / "examples" / "markers"


def meant(text, settings):
    marker = MarkerParser(settings, Problems()).parse(text, 1.0)
    return marker and (marker.items, marker.target)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("p300,m,16,1,2,15,5", (("B", "O", "E"), False)),
        ("p300,m,16,15,2,15,5", (("B", "O", "E"), True)),
        ("p300,s,16,-1,16", (("P",), None)),
        ("p300,m,16,1,0,4", None),
        ("p300,m,25,1,17", None),
        ("mi,2,1,1.5", None),
    ],
)
def test_the_example_for_bci_essentials(text, expected):
    assert meant(text, load_config(EXAMPLES / "bci_essentials.toml").markers) == expected


def test_brainvisions_counted_markers_with_the_example_and_without():
    for settings in load_config(EXAMPLES / "brainvision_rda.toml").markers, MarkerSettings(target=["S  2"]):
        assert meant("mk17=S  2", settings) == (None, True) and meant("mk2=R  2", settings) is None


@pytest.mark.parametrize(
    ("patterns", "text", "expected"),
    [
        ([r"trial \d+: (?P<code>\w+)"], "Trial 12: TARGET", (None, True)),
        ([r"row(?P<code>\d+)_(?P<label>\w)"], "row11_T", (("A", "B"), True)),
        ([r"row(?P<code>\d+).*", r".*_(?P<label>\w)"], "row11_N", (("A", "B"), False)),
        ([r"lit (?P<items>.*) for (?P<cue>.*)"], "lit ['A', 'C'] for C", (("A", "C"), True)),
        ([r'.*"group": (?P<items>\[.*?\]).*'], '{"group": ["B", "D"], "kind": "rare"}', (("B", "D"), True)),
        ([r"(?P<code>.*);.*"], "other;11", None),
    ],
)
def test_a_pattern_takes_a_code_a_label_or_a_group_out_of_any_text(patterns, text, expected):
    table = {"target": ["T", '{"kind": "rare"}'], "nontarget": ["N"], "grid": ["AB", "CD"], "rows": [11, 12]}
    assert meant(text, MarkerSettings(patterns=patterns, **table)) == expected


def test_a_pattern_serves_conditions_too():
    settings = MarkerSettings(patterns=[r"(?P<code>[a-z]+)_\d+\.png"], conditions={"faces": ["face"]})
    assert MarkerParser(settings, Problems()).parse("face_017.png", 1.0).condition == "faces"


@pytest.mark.parametrize(
    ("table", "complaint"),
    [
        ({"patterns": ["(?P<code>"]}, "no regular expression"),
        ({"patterns": ["(?P<item>.*)"]}, 'Did you mean "items"'),
        ({"patterns": [r"mk\d+=(.*)"]}, "takes nothing out"),
        ({"first_item": 1}, "Give grid"),
    ],
)
def test_a_wrong_pattern_is_refused_with_the_cure(table, complaint):
    with pytest.raises(InputError, match=complaint):
        validate(MarkerSettings, table, "markers")


def test_another_programs_speller_types_as_our_own_does(model, later):
    _, rows, stamps = part(later, "Markers")
    own = [json.loads(text) if text.startswith("{") else {} for text in rows[:, 0]]
    choices = next(one["choices"] for one in own if "choices" in one)
    for row, one in enumerate(own):
        lit = ",".join(str(choices.index(item) + 1) for item in one.get("items", ()))
        texts = {"trial": "Trial Started", "end": "Trial Ends", "flash": f"p300,m,36,-1,{lit}"}
        rows[row, 0] = texts.get(one.get("event"), "Update Classifier")
    grid = f"markers.grid={json.dumps([choices[first : first + 6] for first in range(0, 36, 6)])}"
    foreign = changed(later, MARKERS, rows, stamps)
    events = list(rtbci.process(EXAMPLES / "bci_essentials.toml", foreign, model, [grid]))
    assert "".join(event.choice for event in of("selection", events)) == "HI" and len(evidence(events)) == 120
