"""Games that other code defines: a Python function, OpenSpiel or PettingZoo."""
