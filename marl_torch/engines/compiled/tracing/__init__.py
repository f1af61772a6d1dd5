"""From a learner's module to compiled functions, or to the reason why it cannot be compiled faithfully."""
