"""Hydra and the terminal: a file or folder for each command. Its modules are not public; its commands are."""
