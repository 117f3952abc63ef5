"""Markers in JSON: rtbci's own events, and matching another program's against the patterns in `[markers]`."""

import json
import math
from typing import Any

from rtbci.base.errors import Problems
from rtbci.base.limits import MAX_CHOICES
from rtbci.streams.types import Marker, MarkerKind

JsonObject = dict[str, Any]


class RejectedMarker(Exception):
    def __init__(self, counter: str, complaint: str) -> None:
        self.counter, self.complaint = counter, complaint


def meaning(kind: MarkerKind, **details: Any) -> Marker:
    """What a text means: a marker that has yet to be given its time and its text."""
    return Marker(kind, 0.0, 0.0, "", **details)


def read_object(text: str) -> JsonObject | None:
    """None unless `text` is a JSON object."""
    if not text.lstrip().startswith("{"):
        return None
    try:
        fields: JsonObject = json.loads(text)
    except (ValueError, RecursionError):
        return None
    return fields


def has_fields(fields: Any, pattern: Any) -> bool:
    """Whether `fields` has all that `pattern` has. Others, such as a time or a count, do not matter."""
    if not isinstance(pattern, dict):
        return bool(fields == pattern)
    return isinstance(fields, dict) and all(key in fields and has_fields(fields[key], pattern[key]) for key in pattern)


def own_meaning(fields: JsonObject, problems: Problems) -> Marker:
    match fields.get("event"):
        case "trial":
            return _trial(fields, problems)
        case "flash":
            if fields.get("target") not in (None, True, False):
                raise RejectedMarker("broken_marker", 'needs "target" to be true or false')
            target = None if fields.get("target") is None else bool(fields["target"])
            return meaning("stimulus", items=_names(fields, "items"), target=target)
        case "end" | "zero" | "revert":
            return meaning(fields["event"])
    raise RejectedMarker(
        "unknown_marker", 'has no meaning in [markers], and no "event" of trial, flash, end, zero or revert'
    )


def _encodable(text: str) -> str:
    """JSON can spell half of a surrogate pair, which no event could carry."""
    return text.encode(errors="replace").decode()


def _is_number(value: object) -> bool:
    return type(value) in (int, float)


def _names(fields: JsonObject, key: str) -> tuple[str, ...]:
    names = fields.get(key)
    if not isinstance(names, list) or not all(isinstance(name, str) or type(name) is int for name in names):
        raise RejectedMarker("broken_marker", f'needs "{key}" as a list of names')
    if len(names) > MAX_CHOICES:
        raise RejectedMarker("too_many_choices", f"has more than {MAX_CHOICES} {key}")
    return tuple(_encodable(str(name)) for name in names)


def _trial(fields: JsonObject, problems: Problems) -> Marker:
    choices = _names(fields, "choices")
    if len(choices) < 2 or len(set(choices)) < len(choices):
        raise RejectedMarker("broken_marker", "needs two or more choices, all different")
    confidence, idle = fields.get("confidence"), fields.get("idle_probability")
    if confidence is not None and not (_is_number(confidence) and 0.5 < confidence < 1):
        raise RejectedMarker("broken_marker", 'needs a "confidence" above 0.5 and below 1')
    if idle is not None and not (_is_number(idle) and 0 <= idle < 1):
        raise RejectedMarker("broken_marker", 'needs an "idle_probability" of at least 0 and below 1')
    prior = _prior(fields.get("prior"), choices)
    options = _trial_options(fields, choices, problems)
    return meaning("trial", items=choices, prior=prior, confidence=confidence, idle_probability=idle, **options)


def _prior(prior: object, choices: tuple[str, ...]) -> tuple[float, ...] | None:
    if prior is None:
        return None
    if isinstance(prior, dict) and len(prior) == len(choices):
        prior = [prior.get(choice) for choice in choices]
    if (
        isinstance(prior, list)
        and len(prior) == len(choices)
        and all(_is_number(p) and 0 <= p <= 1 for p in prior)
        and math.isclose(sum(prior), 1, abs_tol=0.02)
    ):
        return tuple(prior)
    raise RejectedMarker("bad_prior", "needs a prior with one probability for each choice, adding up to 1")


def _trial_options(fields: JsonObject, choices: tuple[str, ...], problems: Problems) -> JsonObject:
    """A trial works without these, so an odd one is left out and the trial kept."""

    def leave_out(key: str, wanted: str) -> None:
        problems.report(f"bad_{key}", f'a trial\'s "{key}" is not {wanted}; the trial goes on without it.')

    cue, columns, context = fields.get("cue"), fields.get("columns"), fields.get("context")
    options: JsonObject = {}
    if (isinstance(cue, str) or type(cue) is int) and str(cue) in choices:
        options["cue"] = str(cue)
    elif cue is not None:
        leave_out("cue", "one of its choices")
    if isinstance(columns, int | float) and _is_number(columns) and columns in range(1, MAX_CHOICES + 1):
        options["columns"] = min(int(columns), len(choices))
    elif columns is not None:
        leave_out("columns", f"a whole number from 1 to {MAX_CHOICES}")
    if isinstance(context, str):
        options["context"] = _encodable(context)
    elif context is not None:
        leave_out("context", "text")
    return options
