"""The evidence filter that the P300 and readiness-potential detectors share. Private."""

__all__: list[str] = []
