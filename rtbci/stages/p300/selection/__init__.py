"""From the evidence of a trial's flashes to one choice. Private."""
