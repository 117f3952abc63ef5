"""The service, which joins LSL, the pipeline and the bus. Private."""

__all__: list[str] = []
