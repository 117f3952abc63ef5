"""`rtbci amplifier`: streams a BrainFlow board over LSL. Private."""

__all__: list[str] = []
