"""Pictures of a run, and the look that all figures share. None needs a screen or pyplot."""
