"""Scores and reports. Private."""

__all__: list[str] = []
