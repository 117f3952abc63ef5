"""A recording's events, wherever its format keeps them. Private."""
