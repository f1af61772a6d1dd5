"""PettingZoo, both ways. Only `exporting` imports it, so that it stays an extra."""
