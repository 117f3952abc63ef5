"""Clocks, channels, markers and ring buffers, with no I/O. Private."""

__all__: list[str] = []
