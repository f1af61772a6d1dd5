"""The compiled engine, `engine=fused`.

`tracing` runs a learner's module once and notes its tensor operations, `lowering` turns those into machine code, and
`kernels` are the Numba loops that sample the game, call that code, and keep the referee's sums.
"""
