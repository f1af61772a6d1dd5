"""Copies of a simulator side by side, for learners that stand still during a batch. One call serves them all."""
