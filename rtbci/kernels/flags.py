"""Bits that say what is wrong with a sample. Kernels freeze these values into their cache, so they never change."""

MISSING = 1  # not finite: the last good value stands in
FLAT = 2
RAILED = 4
JUMP = 8  # a true value, but not continuous with the one before
HELD = 16  # as MISSING, but so briefly that a detector can do with the value that stands in
UNUSABLE = MISSING | FLAT | RAILED
BREAK = UNUSABLE | JUMP  # filters must not take these in
DOUBTFUL = UNUSABLE | HELD
