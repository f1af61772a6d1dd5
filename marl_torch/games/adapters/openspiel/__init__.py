"""OpenSpiel's games of perfect information as exact, sparse models."""
