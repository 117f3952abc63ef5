"""The methods, one a file or folder. Private."""

__all__: list[str] = []
