"""Markov Bayes coarse correlated equilibria (MBCCE)."""
