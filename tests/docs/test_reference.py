"""The reference pages list every key, field, counter and reason that the code has."""

import ast
import re
import tomllib
from typing import get_args

import pytest
from pydantic import BaseModel

from rtbci import Settings
from rtbci.base.encoding import EVENT_TYPES
from rtbci.dsp.evidence.filter import REASONS
from rtbci.engine.config import Config, StreamSettings, parse_config
from rtbci.events import ArrayEvent, Event
from rtbci.stages.registry import BUILT_IN, find_stage
from rtbci.streams.selectors import StreamSelector
from tests.support import ROOT


def page(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


def rows(name, heading):
    """The cells of the table rows under every heading of a page that contains `heading`."""
    sections = [one for one in re.split(r"^(?=#+ )", page(name), flags=re.MULTILINE) if heading in one.split("\n")[0]]
    lines = [line for section in sections for line in section.splitlines() if line.startswith("| `")]
    return [[cell.strip() for cell in line.split("|")[1:]] for line in lines]


def names_in(table):
    return {name for row in table for name in re.findall(r"`(\w+)`", row[0])}


def is_table(kind):
    return isinstance(kind, type) and issubclass(kind, Settings)


TABLES = {name: kind for name, kind in Config.__annotations__.items() if is_table(kind)}
TABLES |= {
    f"streams.{name}": field.annotation
    for name, field in StreamSettings.model_fields.items()
    if is_table(field.annotation)
}
TABLES |= {f"stages.{kind}": find_stage(kind, ROOT).settings_type for kind in BUILT_IN}


@pytest.mark.parametrize("name", TABLES)
def test_each_key_is_listed_with_its_default(name):
    kind, table = TABLES[name], rows("configuration.md", f"`[{name}]`")
    if issubclass(kind, StreamSelector):
        table += rows("configuration.md", "`[streams.*]`")
    fields = {key: field for key, field in kind.model_fields.items() if not is_table(field.annotation)}
    assert names_in(table) == set(fields)
    assert names_in(row for row in table if "†" in row[0]) == kind.adjustable_keys
    defaults = kind().model_dump(mode="json")
    for first, default, *_ in table:
        key = first.split("`")[1]
        stated = tomllib.loads(f"value = {default[1:-1]}")["value"] if re.fullmatch("`[^`]+`", default) else None
        assert stated == defaults[key], key


def test_the_example_config_is_valid():
    tables = tomllib.loads(page("configuration.md").split("```toml\n")[1].partition("```")[0])
    assert parse_config(tables).stages


@pytest.mark.parametrize("path", sorted((ROOT / "configs").glob("*.toml")), ids=lambda path: path.stem)
def test_each_key_that_a_preset_offers_in_a_comment_can_be_set(path):
    lines = path.read_text(encoding="utf-8").splitlines()
    offered = [number for number, line in enumerate(lines) if re.match(r"# \w+ = ", line)]
    assert offered
    for number in offered:
        parse_config(tomllib.loads("\n".join([*lines[:number], lines[number][2:], *lines[number + 1 :]])))


def fields_of(kind):
    """Those of the objects inside it too."""
    inner = [one for field in kind.model_fields.values() for one in get_args(field.annotation)]
    nested = [one for one in inner if isinstance(one, type) and issubclass(one, BaseModel)]
    return set(kind.model_fields).union(*map(fields_of, nested))


@pytest.mark.parametrize("name", EVENT_TYPES)
def test_each_event_field_is_listed(name):
    table = rows("events.md", "Every event") + rows("events.md", f"`{name}`")
    if issubclass(EVENT_TYPES[name], ArrayEvent):
        table += rows("events.md", "Arrays")
    assert f"`{name}`" in page("events.md") and fields_of(Event) <= names_in(table)
    assert not fields_of(EVENT_TYPES[name]) - names_in(table)


def texts_in(node):
    """The strings that an expression can be, where it spells them out."""
    match node:
        case ast.Constant(str(text)):
            return [text]
        case ast.IfExp():
            return texts_in(node.body) + texts_in(node.orelse)
        case ast.Tuple():
            return [text for item in node.elts for text in texts_in(item)]
    return []


def counters_and_reasons():
    """Those that the source names where it counts a problem, or gives or passes on a reason."""
    counters, reasons = set(), set(REASONS.values())
    for path in (ROOT / "rtbci").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            match node:
                case ast.Call(ast.Attribute(attr="report") | ast.Name("RejectedMarker"), [kind, _, *_]):
                    counters.update(texts_in(kind))
                case ast.Call(ast.Name("Rule"), [_, _, kind, *_]):
                    counters.update(texts_in(kind))
                case ast.Subscript(ast.Attribute(ast.Attribute(attr="problems" | "_problems"), "counts"), kind):
                    counters.update(texts_in(kind))
                case ast.Call(ast.Attribute(attr="give_up" | "decline" | "interrupt" | "idle"), [*_, reason]):
                    reasons.update(texts_in(reason))
                case ast.keyword("reason", reason) if "stages" in path.parts:
                    reasons.update(texts_in(reason))
                case ast.Assign([target], reason) if "reason" in ast.unparse(target):
                    reasons.update(text for text in texts_in(reason) if re.fullmatch("[a-z_]+", text))
    return counters, reasons


def test_each_counter_and_reason_is_listed():
    counters, reasons = counters_and_reasons()
    assert {"unknown_marker", "markers_passed_over"} <= counters and {"eeg_stalled", "never_ended"} <= reasons
    listed_reasons, _, listed_counters = page("troubleshooting.md").partition("## Reasons")[2].partition("## Counters")
    assert not [name for name in counters if f"`{name}`" not in listed_counters]
    assert not [name for name in reasons if f"`{name}`" not in listed_reasons]
