"""The `text` event."""

from typing import Literal

from pydantic import Field

from rtbci.events import Event


class Text(Event):
    """A speller's text has changed, or a command has been carried out."""

    type: Literal["text"] = "text"
    text: str = Field(description="Its last 1,000 characters")
    removed: int = Field(0, description="How many characters went from its end")
    added: str = Field("", description="What was then added")
    command: str | None = Field(None, description="SPEAK, CLEAR, REST, WAKE, CALL, ANSWERED, or a board's name")
