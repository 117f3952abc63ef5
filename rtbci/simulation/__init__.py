"""Simulated EEG, motion and experiments. Private."""

__all__: list[str] = []
