"""Game files. Private: use `load_game` and `save_game`."""
