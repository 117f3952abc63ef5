"""From motion streams to orientations. Private."""
