"""Stored runs as tables. Nothing here imports torch or runs code from a folder."""
