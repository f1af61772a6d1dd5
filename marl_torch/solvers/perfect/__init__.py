"""Stationary Markov perfect equilibria."""
