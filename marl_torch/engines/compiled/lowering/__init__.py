"""From tensor operations to machine code: a graph of lazy values, written out as loops for LLVM."""
