"""The commands, phrases and prompts of each language, from wording.toml."""

import tomllib
from dataclasses import dataclass, replace
from functools import cache
from importlib.resources import files

from rtbci.language.choices import SPACE, UNDO


@dataclass(frozen=True)
class Wording:
    name: str  # of the language, in itself
    labels: dict[str, str]  # by choice, which is the same in every language
    answers: list[str]
    phrases: list[str]
    # The prompts. Some have a place for a {choice}.
    cue: str
    look: str
    calibrated: str
    nothing_chosen: str
    resting: str
    confirm: str
    calling: str


@cache
def _wordings() -> dict[str, Wording]:
    tables = tomllib.loads(files("rtbci.speller").joinpath("wording.toml").read_text(encoding="utf-8"))
    choices = [UNDO, *tables["en"]["labels"][1:]]
    return {
        language: Wording(**table | {"labels": {SPACE: "␣"} | dict(zip(choices, table["labels"], strict=True))})
        for language, table in tables.items()
    }


def wording_for(language: str) -> Wording:
    """English, for a language that has gained a word list and has no wording yet."""
    return _wordings().get(language) or replace(_wordings()["en"], name=language)
