"""Learning the detector: from recordings, from labels as they come, and in use. Private."""
