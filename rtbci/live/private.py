"""What may leave the process under `publish.private`. A type that is not named here stays inside."""

from rtbci.events import Event

# None of these holds a marker, a choice or any text of the person's.
PUBLIC_TYPES = frozenset(
    {
        "status",
        "quality",
        "calibration",
        "revert",
        "signal",
        "preview",
        "evidence",
        "detection",
        "rp",
        "pose",
        "movement",
    }
)


def public_part(event: Event) -> Event | None:
    """Of an event whose type is not public. A call for help must be heard, so it goes out without the text."""
    if event.type == "text" and getattr(event, "command", None) in ("CALL", "ANSWERED"):
        return event.model_copy(update={"text": "", "added": "", "removed": 0})
    return None
