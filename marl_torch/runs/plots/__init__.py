"""Pictures of a run, and the look that all figures share. None needs a screen or pyplot."""

# The pictures of one replica that can be asked for by name, as tags can.
KINDS = ("policy", "values", "shares", "path")
