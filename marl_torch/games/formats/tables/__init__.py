"""Games as spreadsheets, in sGameSolver's layout. Private: use `load_game` and `save_game`."""
