"""Single-trial ERP denoisers. Private."""

__all__: list[str] = []
