"""What devices and their programs do, as data. Private."""

__all__: list[str] = []
