"""One reader a format, and the XDF writer. Private."""

__all__: list[str] = []
