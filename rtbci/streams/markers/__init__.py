"""From marker streams and trigger channels to parsed, merged markers. Private."""
