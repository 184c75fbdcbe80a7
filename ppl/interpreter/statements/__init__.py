"""One handler for each kind of statement. `execute.py`, one folder up, lists which handles which."""
