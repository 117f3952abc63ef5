"""The monitor and the stimulus page. Private."""

__all__: list[str] = []
