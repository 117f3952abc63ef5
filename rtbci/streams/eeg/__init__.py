"""From raw EEG rows to blocks in microvolts: which channels are signals, and what they are for. Private."""
