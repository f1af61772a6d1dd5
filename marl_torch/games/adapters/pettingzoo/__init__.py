"""PettingZoo, both ways. Only `environment` imports it, so that it stays an extra."""
