"""Private compiled loops for the built-in tabular parts.

A learner kernel advances one replica's buffers in place and writes what changed on a tape. Referee kernels then
read the tape, so they cannot feed back into play. No kernel's arithmetic depends on where a chunk starts or stops.
"""
