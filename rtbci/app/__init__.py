"""`rtbci start`: one page that leads from the amplifier to decisions. Private."""

__all__: list[str] = []
