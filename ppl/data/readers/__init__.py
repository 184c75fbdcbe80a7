"""Reads a file into a frame: its encoding, its delimiter or sheet, and its header. Start at `reading.py`."""
