"""The Numba loops. None of them knows a learner's rule.

A protocol's kernel plays one replica, calls the learner's compiled functions, and writes a tape. Referee kernels then
read the tape, so they cannot feed back into play. No kernel's arithmetic depends on where a chunk starts or stops.
"""
