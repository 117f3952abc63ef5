"""Bits that say what is wrong with a sample. Kernels freeze these values into their cache, so they never change."""

MISSING = 1  # not finite: the last good value stands in
FLAT = 2
RAILED = 4
JUMP = 8  # a true value, but not continuous with the one before
UNUSABLE = MISSING | FLAT | RAILED
