"""Two ways to play the same rounds: `eager` calls the learner's modules, and `compiled` traces them into kernels."""
