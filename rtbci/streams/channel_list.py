"""Finds the list of channels in a header's `desc`, however its program has nested it."""

import re
from xml.etree.ElementTree import Element

Fields = dict[str, str]  # of one channel, by tag in lower case

_LIST = re.compile(r"chan(nel)?s|channel_?list|electrodes")
_ITEM = re.compile(r"(chan(nel)?|ch|electrode)_?\d*")
_NAMES = "label", "name"


def listed_channels(header: Element, count: int) -> list[Fields]:
    """The channels in their order. There may be more or fewer of them than the stream's `count`."""
    usual = [_fields(node) for node in header.findall("desc/channels/channel")]
    if len(usual) == count and any(usual):
        return usual
    found: list[Fields] = []
    for description in header.findall("desc"):
        try:
            found += _channels_in(description)
        except RecursionError:  # a thousand channels, each inside the last
            found += [_fields(node) for node in description.iter("channel")]
    if len(found) == 1 and not _is_named(found[0]):  # one description for all
        return found * count
    return found


def _is_named(fields: Fields) -> bool:
    return any(fields.get(tag) for tag in _NAMES)


def _leaves(node: Element) -> list[tuple[str, str]]:
    """The node's attributes, and its children that hold only text."""
    pairs = [*node.attrib.items(), *((child.tag, child.text or "") for child in node if not len(child))]
    return [(tag.casefold(), text.strip()) for tag, text in pairs if not _ITEM.fullmatch(tag.casefold())]


def _fields(node: Element) -> Fields:
    place = {f"location/{axis.tag.casefold()}": axis.text or "" for axis in node.findall("location/*")}
    return dict(reversed(_leaves(node))) | place


def _split(node: Element) -> list[Fields]:
    """Some programs put every channel's fields into one node. A field that comes only once is then meant for all."""
    values: dict[str, list[str]] = {}
    for tag, text in _leaves(node):
        values.setdefault(tag, []).append(text)
    count = max(len(values.get(tag, ())) for tag in _NAMES)
    if count < 2:
        text = (node.text or "").strip()
        return [({"label": text} if text and not text.isdecimal() else {}) | _fields(node)]
    complete = {tag: texts * count if len(texts) == 1 else texts for tag, texts in values.items()}
    return [{tag: texts[i] for tag, texts in complete.items() if len(texts) == count} for i in range(count)]


def _channels_in(node: Element, is_item: bool = False) -> list[Fields]:
    is_list = _LIST.fullmatch(node.tag.casefold()) is not None
    inner: list[Fields] = []
    for child in node:
        tag = child.tag.casefold()
        has_own_tag = is_list and not _LIST.fullmatch(tag) and _is_named(_fields(child))
        inner += _channels_in(child, is_item=has_own_tag or _ITEM.fullmatch(tag) is not None)
    if is_item or (is_list and _is_named(_fields(node)) and not any(map(_is_named, inner))):
        return _split(node) + inner
    shared = {"unit": unit} if is_list and (unit := _fields(node).get("unit")) else {}
    return [shared | fields for fields in inner]
