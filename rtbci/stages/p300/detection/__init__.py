"""The evidence that one flash drew a P300. Private."""
